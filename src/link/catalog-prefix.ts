// The page loads this too, so it uses nothing of Node's.

/** Whether the text is meant as a catalogue link, well-formed or not. */
export const isCatalogLink = (text: string): boolean => /^\s*rootget:/i.test(text)
