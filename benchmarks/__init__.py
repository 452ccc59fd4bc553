"""The measurements that the docs and the model cards quote. They print figures, and assert nothing."""
