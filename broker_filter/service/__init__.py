"""The service: Kafka in, histories in Redis, Kafka out."""
