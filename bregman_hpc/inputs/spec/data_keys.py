"""The keys beside the name of a data file."""

from bregman_hpc.inputs.spec.checks import Check, box, choice, number, text

FIELD_FILE: dict[str, Check] = {
    "file": text,
    "column": text,
    "name": text,
    "extent": box,
    "decimal": choice(".", ","),
    "reach": number(0),
}
SENSOR_FILE: dict[str, Check] = {"file": text, "column": text, "decimal": choice(".", ",")}
