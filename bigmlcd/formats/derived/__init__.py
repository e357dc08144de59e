"""Networks that are computed: from images, features and authorship."""
