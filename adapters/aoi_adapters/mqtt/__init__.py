"""A connection to a broker, and the embedded broker. Nothing here knows our topics or messages."""
