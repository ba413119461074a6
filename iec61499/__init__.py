"""The language: data types, model, file readers, Structured Text, standard blocks and the engine."""
