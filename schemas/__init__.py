"""The JSON Schemas in docs/schemas, and the types that they are generated from."""
