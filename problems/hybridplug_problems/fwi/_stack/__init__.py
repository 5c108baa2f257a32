"""From post-stack traces to impedance against two-way time."""
