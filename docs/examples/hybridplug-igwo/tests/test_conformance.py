from hybridplug.testing import check_part


def test_igwo():
    check_part("igwo")


def test_huddle():
    check_part("huddle")


def test_the_preset():
    check_part("igwo-anms")
