// The page loads this too, so it uses nothing of Node's.

/** Whether the text is meant as a folder's link, well-formed or not. */
export const isFolderLink = (text: string): boolean => /^[\s"'<]*rootget:folder\b/i.test(text)

/** Whether the text is meant as a catalogue link, well-formed or not. */
export const isCatalogLink = (text: string): boolean => /^\s*rootget:/i.test(text) && !isFolderLink(text)
