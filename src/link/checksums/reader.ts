// Hashes as publishers give them: typed, pasted or in a list. `--checksum` and `hash --check` both read them here.
export { findInList, strongestOf } from './find.js'
export { parseChecksumList, type ChecksumList, type ListEntry } from './list.js'
export { parseChecksumOption } from './option.js'
