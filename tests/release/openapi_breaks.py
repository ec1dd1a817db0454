"""The differences between two OpenAPI documents that would break a client of the first."""

_LOWER_BOUNDS = ("minimum", "exclusiveMinimum", "ge", "gt", "minLength", "minItems")
_UPPER_BOUNDS = ("maximum", "exclusiveMaximum", "le", "lt", "maxLength", "maxItems")


def openapi_breaks(old, new):
    comparison = _Comparison(old, new)
    for path, methods in old["paths"].items():
        for method, before in methods.items():
            place = f"{method.upper()} {path}"
            if after := new["paths"].get(path, {}).get(method):
                yield from comparison.operation(before, after, place)
            else:
                yield f"{place} is gone"


class _Comparison:
    """A request may come to accept more, and a response to hold more. Neither may lose a thing."""

    def __init__(self, old, new):
        self.old_schemas, self.new_schemas = (d["components"]["schemas"] for d in (old, new))

    def operation(self, old, new, place):
        yield from self.schema(_parameters(old), _parameters(new), place, is_request=True)
        old_body, new_body = old.get("requestBody", {}), new.get("requestBody", {})
        if new_body.get("required") and not old_body.get("required"):
            yield f"{place} now needs a body"
        yield from self.content(old_body, new_body, f"{place} body", is_request=True)
        for status, response in old["responses"].items():
            if status not in new["responses"]:
                yield f"{place} no longer answers {status}"
                continue
            yield from self.content(response, new["responses"][status], f"{place} {status}", False)

    def content(self, old, new, place, is_request):
        for media_type, before in old.get("content", {}).items():
            if (after := new.get("content", {}).get(media_type)) is None:
                yield f"{place} is no longer {media_type}"
            else:
                schemas = before.get("schema", {}), after.get("schema", {})
                yield from self.schema(*schemas, place, is_request)

    def schema(self, old, new, place, is_request):
        old_forms, new_forms = _forms(old, self.old_schemas), _forms(new, self.new_schemas)
        for form in old_forms:
            tries = [list(self.form(form, other, place, is_request)) for other in new_forms]
            yield from min(tries, key=len)
        old_types = {form.get("type") for form in old_forms}
        if not is_request and None not in old_types:
            for added in {form.get("type") for form in new_forms} - old_types:
                yield f"{place} may now be {added}"

    def form(self, old, new, place, is_request):
        if "type" in old and new.get("type", old["type"]) != old["type"]:
            yield f"{place} was {old['type']}, and is {new['type']}"
            return
        for name, before in old.get("properties", {}).items():
            if (after := new.get("properties", {}).get(name)) is None:
                yield f"{place}: {name} is gone"
            else:
                yield from self.schema(before, after, f"{place}: {name}", is_request)
        if "items" in old and "items" in new:
            yield from self.schema(old["items"], new["items"], f"{place}[]", is_request)
        if _choices(new) and (lost := _choices(old) - _choices(new)):
            yield f"{place} has lost the values {sorted(lost)}"
        if is_request:
            yield from _narrowings(old, new, place)


def _narrowings(old, new, place):
    for name in set(new.get("required", ())) - set(old.get("required", ())):
        yield f"{place}: {name} is now required"
    if _choices(new) and not _choices(old):
        yield f"{place} now takes only {sorted(_choices(new))}"
    for bounds, is_narrower in ((_LOWER_BOUNDS, float.__gt__), (_UPPER_BOUNDS, float.__lt__)):
        for bound in set(bounds) & set(new):
            if bound not in old or is_narrower(float(new[bound]), float(old[bound])):
                yield f"{place}: its {bound} is now {new[bound]}"


def _parameters(operation):
    """As if they were the properties of one object."""
    parameters = operation.get("parameters", ())
    return {
        "properties": {each["name"]: each["schema"] for each in parameters},
        "required": [each["name"] for each in parameters if each.get("required")],
    }


def _forms(schema, named_schemas):
    """The alternatives that a schema allows, with references followed."""
    if "$ref" in schema:
        return _forms(named_schemas[schema["$ref"].rpartition("/")[2]], named_schemas)
    if "anyOf" in schema:
        return [form for each in schema["anyOf"] for form in _forms(each, named_schemas)]
    return [schema]


def _choices(schema):
    return {schema["const"]} if "const" in schema else set(schema.get("enum", ()))
