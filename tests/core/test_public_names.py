import inspect
import pickle
import traceback

import pytest

import hybridplug
import hybridplug.tables
import hybridplug.testing
from hybridplug_problems import fwi

CLASSES = [
    (package.__name__, found)
    for package in (hybridplug, hybridplug.tables, hybridplug.testing, fwi)
    for name in package.__all__
    if inspect.isclass(found := getattr(package, name))
]


@pytest.mark.parametrize(("package", "cls"), CLASSES)
def test_an_error_shows_its_public_module_and_any_other_class_its_source(package, cls):
    if issubclass(cls, BaseException):
        assert cls.__module__ == package
    else:
        assert f"class {cls.__name__}" in inspect.getsource(cls)
    assert pickle.loads(pickle.dumps(cls)) is cls


def test_a_traceback_names_the_error_as_a_user_imports_it():
    with pytest.raises(hybridplug.InputError) as caught:
        hybridplug.preset("no such preset")
    assert traceback.format_exception_only(caught.value)[0].startswith("hybridplug.InputError:")


def test_options_of_public_stages_are_still_checked():
    with pytest.raises(hybridplug.InputError, match="pop_size"):
        hybridplug.Explore("de", pop_size=0)
