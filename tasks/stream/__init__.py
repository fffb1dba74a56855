"""What is decided and what people say of it: detection, review and audit."""
