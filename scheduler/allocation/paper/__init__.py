"""The paper's variants: the KKT formulation and the LIFO-only benchmark."""
