from retrigger.parameters.model import ParameterSet
from retrigger.parameters.words import FIELD_WORDS, parameter_words
from retrigger_frontend.parameter_form import form_sections


def test_every_parameter_has_its_words():
    sections = form_sections(ParameterSet())
    assert {field.name for each in sections for field in each.rows[0]} == set(FIELD_WORDS)
    assert all(parameter_words(each.name) != each.name for each in sections)


def test_a_path_is_put_into_words_and_anything_else_is_left():
    assert parameter_words("rate_trigger.snr_thresholds") == "Count-rate trigger: T1"
    assert parameter_words("strips[2].enabled") == "Strips: Switched on (strips[2].enabled)"
    assert parameter_words("source 4U 1822.3") == "source 4U 1822.3"
