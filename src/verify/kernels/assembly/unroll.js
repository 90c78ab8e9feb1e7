// Helpers for the generators (*-rounds.js), which write AssemblyScript as text.

export const range = (count) => Array.from({ length: count }, (_, index) => index)

/** The text that `write` gives for each item (or for each number below a count), a line each. */
export const each = (items, write) => (Array.isArray(items) ? items : range(items)).map(write).join('\n')
