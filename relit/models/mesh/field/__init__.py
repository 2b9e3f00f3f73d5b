"""The default model: traced direct light, with bounced light and corrections from small networks."""
