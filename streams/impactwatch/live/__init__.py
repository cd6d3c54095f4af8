"""The Faust worker that runs the engine on Kafka."""
