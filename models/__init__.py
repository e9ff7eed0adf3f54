"""Configuration, arithmetic and bit-exact models. Knows no hardware language."""
