// Hashes as publishers give them: typed, pasted or in a list. `--checksum` and `hash --check` both read them here.
export { algorithmNamed, checksumOf, DIGEST_BYTES, isKnownHash, readHash } from './checksums/algorithms.js'
export { findInList, strongestOf } from './checksums/find.js'
export { parseChecksumList, type ChecksumList, type ListEntry } from './checksums/list.js'
export { parseChecksumOption } from './checksums/option.js'
