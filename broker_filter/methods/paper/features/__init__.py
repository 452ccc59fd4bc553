"""The features of Belokurov, Evans & Le Du (2004): five for committee 1, and eight for committee 2."""
