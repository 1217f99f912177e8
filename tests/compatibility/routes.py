"""The routes of an OpenAPI document, with their parameters and their request and reply fields."""


def routes(document):
    schemas, interface = _Schemas(document["components"]["schemas"]), {}
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            route = f"route {method.upper()} {path}"
            interface[route] = members = {}
            for each in operation.get("parameters", ()):
                facts = schemas.facts(each["schema"], each.get("required") and "required")
                members[f"{each['in']} {each['name']}"] = facts
            body = operation.get("requestBody", {})
            for media, content in body.get("content", {}).items():
                members[f"body {media}"] = "required" if body.get("required") else ""
                schemas.note(f"{route} body: $", content.get("schema", {}), "required")
            for status, reply in operation["responses"].items():
                for media, content in reply.get("content", {}).items():
                    members[f"reply {status} {media}"] = ""
                    schemas.note(f"{route} reply {status}: $", content.get("schema", {}), "always")
    return interface | schemas.interface


class _Schemas:
    def __init__(self, components):
        self._components, self.interface = components, {}

    def note(self, owner, schema, if_required, within=()):
        """A request's field must not become required, and a reply's must not stop being so."""
        for form in self._forms(schema):
            if form in within:
                continue
            if items := form.get("items"):
                self.note(f"{owner}[]", items, if_required, (*within, form))
            for name, inner in form.get("properties", {}).items():
                need = name in form.get("required", ()) and if_required
                self.interface.setdefault(owner, {})[name] = self.facts(inner, need)
                self.note(f"{owner}.{name}", inner, if_required, (*within, form))

    def facts(self, schema, need):
        facts = [need, "default" in schema and f"default {schema['default']!r}"]
        for form in self._forms(schema):
            kinds = form.get("type", [])
            facts += [kinds] if isinstance(kinds, str) else kinds
            facts += [f"choice {choice}" for choice in form.get("enum", ())]
        return "; ".join(dict.fromkeys(filter(None, facts)))

    def _forms(self, schema):
        if reference := schema.get("$ref"):
            return self._forms(self._components[reference.rpartition("/")[2]])
        choices = schema.get("anyOf") or schema.get("oneOf")
        return [form for each in choices for form in self._forms(each)] if choices else [schema]
