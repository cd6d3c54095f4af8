"""Plain Kafka access on confluent-kafka: connections, topics, reading and writing."""
