"""Speed measurements for `afdm bench`. Not part of the public interface."""
