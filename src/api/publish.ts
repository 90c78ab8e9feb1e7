import { createHash } from 'node:crypto'
import { createReadStream } from 'node:fs'
import { basename } from 'node:path'
import { mirrorUrl } from '../util/url.js'
import { urlOfFile } from '../link/draft.js'
import { formatMagnet } from '../link/magnet.js'
import { safeRelativePath } from '../link/names.js'
import { saveTree } from '../store/served/tree-cache.js'
import { replaceFile } from '../util/disk.js'
import { fileError, throwIfInterrupted, UsageError } from '../util/errors.js'
import { quoted, redactUrl } from '../util/text.js'
import { MiB } from '../util/units.js'
import { buildTree, type HashOptions } from '../verify/hashing/files.js'
import { sidecarSuffix } from '../verify/roots.js'

/** Longer pieces keep a large file's Metalink about a megabyte. */
const MAX_PIECES = 16_384

export interface PublishOptions extends HashOptions {
  /** THEX only: how many rows to write. Default: down to blocks of 64 KiB. */
  depth?: number
  /** Where the file will be. A URL that ends in `/` is a folder. */
  mirrors?: readonly string[]
  /** Also write `FILE.meta4`, which other clients can use too. */
  metalink?: boolean
}

export interface Published {
  readonly link: string
  readonly urn: string
  readonly size: number
  readonly name: string
  readonly treePath: string
  readonly metalinkPath?: string
}

async function plainHashes(path: string, size: number, signal: AbortSignal | undefined): Promise<{ whole: string; pieceLength: number; pieces: string[] }> {
  const pieceLength = MiB * 2 ** Math.max(0, Math.ceil(Math.log2(size / MiB / MAX_PIECES)))
  const whole = createHash('sha256')
  const pieces: string[] = []
  let piece = createHash('sha256')
  let position = 0
  for await (let chunk of createReadStream(path, { highWaterMark: MiB }) as AsyncIterable<Buffer>) {
    throwIfInterrupted(signal)
    whole.update(chunk)
    while (chunk.length > 0) {
      const part = chunk.subarray(0, pieceLength - (position % pieceLength))
      piece.update(part)
      position += part.length
      chunk = chunk.subarray(part.length)
      if (position % pieceLength !== 0 && position !== size) continue
      pieces.push(piece.digest('hex'))
      piece = createHash('sha256')
    }
  }
  return { whole: whole.digest('hex'), pieceLength, pieces }
}

/** Writes a file's tree beside it, as `FILE.SCHEME.tree`, and makes its link. */
export async function publish(path: string, options: PublishOptions = {}): Promise<Published> {
  const name = basename(path)
  const mirrors = (options.mirrors ?? []).map((mirror) => {
    const url = mirrorUrl(mirror.trim())?.href
    if (!url) throw new UsageError(`the mirror ${quoted(redactUrl(mirror))} is not an http or https URL, or an FTP one`)
    return urlOfFile(url, name)
  })
  if (options.metalink && safeRelativePath(name) === undefined) {
    throw new UsageError(`a Metalink cannot hold the name ${quoted(name)}`)
  }
  const tree = await buildTree(path, options)
  const { root, size } = tree
  const treePath = path + sidecarSuffix(root)
  await saveTree(treePath, tree).finally(() => tree.close())
  const file = { urn: root.urn, size, name }
  const published = { link: formatMagnet({ ...file, mirrors }), ...file, treePath }
  if (!options.metalink) return published
  const metalinkPath = `${path}.meta4`
  const { formatMetalink } = await import('../link/metalink-writer.js')
  try {
    await replaceFile(metalinkPath, formatMetalink({ ...file, mirrors, ...(await plainHashes(path, size, options.signal)) }))
  } catch (error) {
    throw fileError(error, `write ${metalinkPath}`)
  }
  return { ...published, metalinkPath }
}
