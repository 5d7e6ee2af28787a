"""The generator leaves nothing out. To add to it, see docs/architecture.md."""

from functools import cache

import pytest

import tieline
from tieline.cases.event import ACTIONS, TRIGGERS, Event
from tieline.models.core.catalogue import kinds, models

from .generator import ALL_SEEDS, CI_SEEDS, generate


def is_bundled(cls):
    """Other tests define elements and models of their own."""
    return cls.__module__.startswith("tieline.")


def models_in(value):
    """The classes of an element and of every table within it."""
    if isinstance(value, tuple | list):
        return {own for item in value for own in models_in(item)}
    fields = getattr(type(value), "model_fields", None)
    return {type(value)} | models_in([getattr(value, key) for key in fields]) if fields else set()


def model_names_in(data):
    if isinstance(data, dict):
        return {str(data.get("model")).upper()} | model_names_in(list(data.values()))
    return {name for item in data for name in model_names_in(item)} if type(data) is list else set()


@cache
def ci_cases():
    return [tieline.Case(generate(seed)) for seed in CI_SEEDS]


def test_a_seed_always_gives_the_same_case_and_no_two_give_one():
    assert generate(7) == generate(7)
    assert len({str(generate(seed) | {"title": ""}) for seed in CI_SEEDS}) == len(CI_SEEDS)


def test_every_kind_of_element_is_in_the_cases_of_ci():
    used = {element.kind for case in ci_cases() for element in case.values()}
    assert {kind for kind, cls in kinds().items() if is_bundled(cls)} - used == set()


def test_every_family_of_models_is_in_the_cases_of_ci():
    used = models_in([element for case in ci_cases() for element in case.values()])
    families = {name: set(filter(is_bundled, own.values())) for name, own in models().items()}
    assert [name for name, own in families.items() if own and not own & used] == []


def test_every_model_is_in_the_whole_campaign():
    used = model_names_in([generate(seed) for seed in ALL_SEEDS]) | {"PARK"}  # the default
    known = {name for own in models().values() for name, cls in own.items() if is_bundled(cls)}
    assert known - used == set()


@pytest.mark.parametrize("trigger", TRIGGERS)
@pytest.mark.parametrize("action", ACTIONS)
def test_every_trigger_meets_every_action_in_the_cases_of_ci(trigger, action):
    events = [event for case in ci_cases() for event in case.events.values()]
    assert any(len(event.given(trigger, action)) == 2 for event in events)


def test_every_key_of_an_event_is_in_the_cases_of_ci():
    used = {key for seed in CI_SEEDS for event in generate(seed)["event"] for key in event}
    assert set(Event.model_fields) - used == {"closed"}  # which every element has
