// What the options mean to the download of a folder.
import type { FolderDownloadOptions } from '../collection/folder/download.js'
import { UsageError } from '../util/errors.js'
import { downloadOptions } from './engine.js'
import type { Settings } from './table.js'
import { wantedOf } from './wanted.js'

export function folderOptions(settings: Settings): FolderDownloadOptions {
  const { range, size, checksum, tree, selectFile, hfCache, out, peer } = settings
  const forOneFile = {
    range,
    size,
    checksum,
    tree,
    'select-file': selectFile,
    'hf-cache': hfCache || undefined,
  }
  const [refused] = Object.entries(forOneFile).find(([, value]) => value !== undefined) ?? []
  if (refused)
    throw new UsageError(`--${refused} does not go with a folder's link. --include chooses among its files`)
  if (out === '-') throw new UsageError('a folder cannot go to standard output: give -d')
  return { ...downloadOptions(settings), selection: wantedOf(settings).selection, peers: peer }
}
