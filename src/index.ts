// The library. Every name here is a promise: api/rootget.api.md shows any change to them.
export { download } from './api/download.js'
export { publish, type Published, type PublishOptions } from './api/publish.js'
export { publishTorrent, type PublishedTorrent, type PublishTorrentOptions } from './api/publish-torrent.js'
export { Client, type ClientOptions, type SeedOptions } from './client.js'
export { downloadFolder, type FolderDownloadOptions } from './collection/folder/download.js'
export {
  publishFolder,
  type PublishedFolder,
  type PublishFolderOptions,
} from './collection/folder/publish.js'
export type { FolderHashOptions } from './collection/folder/scan.js'
export { seedFolder, type FolderSeeding, type SeedFolderOptions } from './collection/folder/serve.js'
export { verifyFolder, type FolderVerification } from './collection/folder/verify.js'
export type {
  Download,
  DownloadOptions,
  DownloadResult,
  DownloadStatus,
  MapEntry,
  Seeding,
  SourceStatus,
  Verified,
} from './download/types.js'
export type { Verification, VerifyOptions } from './download/verify-file.js'
export type { ResolveOptions } from './link/resolve.js'
export type { Patterns } from './link/selection.js'
export type { Mirror, Target } from './link/target.js'
export type { Access } from './net/access.js'
export * from './store/holdings/index.js'
export {
  DiskError,
  FileExistsError,
  FormatError,
  InterruptedError,
  NetworkError,
  NotFoundError,
  RootgetError,
  UsageError,
  VerificationError,
} from './util/errors.js'
export type { ByteRange } from './util/ranges.js'
export { hashFile, hashStream, type Hashed, type HashOptions } from './verify/hashing/files.js'
export { parseUrn, SCHEME_NAMES } from './verify/roots.js'
export { hashLeaf, hashRoot } from './verify/schemes/dmedia.js'
export type { Checksum, ChecksumAlgorithm, PieceHashes, Root, SchemeName } from './verify/types.js'
