"""The importance sampler, and fitting it to a book. `docs/sampler.md` derives its weights."""
