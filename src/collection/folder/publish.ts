// Writes a folder's listing into it, so that any static web server that holds the folder is its mirror.
import { mkdirSync, renameSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { folderMirror, formatFolderLink } from '../../link/folder-link.js'
import { saveTree } from '../../store/served/tree-cache.js'
import { entryAt, temporaryFor } from '../../util/disk.js'
import { FileExistsError, fileError } from '../../util/errors.js'
import { buildTree } from '../../verify/hashing/files.js'
import { readSmall } from './local.js'
import { hexOf, LISTING_FOLDER } from './records.js'
import { folderAt, scanFolder, SinkFailure, type FolderHashOptions, type ScanSink } from './scan.js'

export interface PublishFolderOptions extends FolderHashOptions {
  /** Where the folder will be: its own URL, or that of the folder that will hold it. */
  mirrors?: readonly string[]
}

export interface PublishedFolder {
  readonly link: string
  readonly hash: string
  readonly name: string
  readonly files: number
  readonly size: number
  /** How many entries could not be carried. `onNote` has named them. */
  readonly leftOut: number
  readonly listingPath: string
}

function failToWrite(error: unknown, path: string): never {
  const { message, exitCode } = fileError(error, `write ${path}`)
  throw new SinkFailure(message, exitCode, { cause: error })
}

/** Earlier listings keep their pages, so their links still give the files that have not changed. */
function writePage(path: string, bytes: Uint8Array): void {
  try {
    if (entryAt(path)?.isFile() && readSmall(path, bytes.length)?.equals(bytes)) return
    const temporary = temporaryFor(path)
    rmSync(temporary, { force: true })
    writeFileSync(temporary, bytes, { flag: 'wx' })
    renameSync(temporary, path)
  } catch (error) {
    failToWrite(error, path)
  }
}

/** Writes a folder's listing, and the trees of its large files, into `rootget.listing` in it, and makes its link. */
export async function publishFolder(
  path: string,
  options: PublishFolderOptions = {},
): Promise<PublishedFolder> {
  const mirrors = (options.mirrors ?? []).map(folderMirror)
  const listingPath = join(await folderAt(path), LISTING_FOLDER)
  if (entryAt(listingPath)?.isDirectory() === false)
    throw new FileExistsError(`${listingPath} is in the way of the folder's listing`)
  try {
    mkdirSync(listingPath, { recursive: true })
  } catch (error) {
    failToWrite(error, listingPath)
  }
  const sink: ScanSink = {
    page: (hash, bytes) => writePage(join(listingPath, hash), bytes),
    async large(file, hashOptions) {
      const tree = await buildTree(file, hashOptions)
      const treePath = join(listingPath, `${hexOf(tree.root.digest)}.tree`)
      await saveTree(treePath, tree)
        .catch((error: unknown) => failToWrite(error, treePath))
        .finally(() => tree.close())
      return { root: tree.root, size: tree.size }
    },
  }
  const { hash, head, leftOut } = await scanFolder(path, sink, options)
  const { name, files, size } = head
  return {
    link: formatFolderLink({ hash, name, size, mirrors, peers: [] }),
    hash,
    name,
    files,
    size,
    leftOut,
    listingPath,
  }
}
