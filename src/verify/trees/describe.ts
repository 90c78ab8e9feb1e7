// What a tree file says of itself, with no root to trust.
import { stat } from 'node:fs/promises'
import { startsDime } from '../../thex/dime.js'
import { readMessage } from '../../thex/message.js'
import { swallow } from '../../util/debug-log.js'
import { FormatError } from '../../util/errors.js'
import { CHAIN_LAYOUT, segmentLengthFor, sizeInChain, startsChain } from '../chain/format.js'
import { MAX_LEAF_SIZE, makeRoot, SCHEME_NAMES, schemeOf, treeSchemeOf } from '../roots.js'
import type { TreeBytes, TreeForm } from '../scheme.js'
import { Shape } from './shape.js'
import { bytesOfTree, fetcher, localTreeFile } from './tree-files.js'
import type { SchemeName, TreeFile } from '../types.js'

export interface TreeDescription {
  readonly scheme: SchemeName
  readonly treeBytes: number
  /** These need the size of the data, which some layouts do not state. */
  readonly size?: number
  readonly layout?: string
  readonly blockSize?: number
  readonly rows?: number
  /** What its top folds to. It proves nothing: anyone can make a tree. */
  readonly urn?: string
}

async function topOf(
  file: TreeFile,
  head: Buffer,
  shape: Shape,
  form: Extract<TreeForm, { body: unknown }>,
): Promise<Uint8Array | undefined> {
  const { scheme, top, size } = shape
  const level = form.layout.locate(top, { start: 0, end: 1 }).length > 0 ? top : top - 1
  if (level < form.layout.bottom) return undefined
  const [run] = form.layout.locate(level, { start: 0, end: shape.widthOf(level) })
  if (!run) return undefined
  const range = { start: run.at, end: run.at + run.count * scheme.digestBytes }
  const row = (await fetcher(file, head, form.body)([range], new AbortController().signal))(range)
  return level === top ? row : scheme.parents(row, level, 0, size)
}

/** A THEX or Swarm tree is known by its start, and any other by its name. */
async function schemesFor(
  path: string,
  bytes: TreeBytes,
): Promise<{ scheme: SchemeName; leafSize?: number }[]> {
  if (startsDime(bytes.head)) {
    const { leafSize } = (await readMessage(bytes.read, bytes.total)).description
    if (leafSize < 1 || leafSize > MAX_LEAF_SIZE) throw new FormatError(`it has leaves of ${leafSize} bytes`)
    return SCHEME_NAMES.filter((scheme) => 'withLeafSize' in schemeOf({ scheme })).map((scheme) => ({
      scheme,
      leafSize,
    }))
  }
  return SCHEME_NAMES.filter((scheme) => path.endsWith(`.${scheme}.tree`)).map((scheme) => ({ scheme }))
}

/** Nothing if it does not look like a tree file. */
export async function describeTree(path: string): Promise<TreeDescription | undefined> {
  const file = localTreeFile(path)
  const bytes = await bytesOfTree(file, new AbortController().signal)
  if (startsChain(bytes.head) || path.endsWith('.sha256.tree')) {
    const size = sizeInChain(bytes)
    return {
      scheme: 'sha256',
      treeBytes: bytes.total,
      size,
      layout: CHAIN_LAYOUT,
      blockSize: segmentLengthFor(size),
    }
  }
  const beside = await stat(path.replace(/\.[\w-]+\.tree$/, '')).catch(swallow)
  let failure: Error | undefined
  for (const named of await schemesFor(path, bytes)) {
    const scheme = treeSchemeOf(named)
    const known = { scheme: named.scheme, treeBytes: bytes.total }
    const size = scheme.statesSize ? undefined : beside?.size
    if (!scheme.statesSize && size === undefined) return known
    try {
      const form = await scheme.recognize(bytes, size)
      if (!('layout' in form)) return { ...known, size: form.size }
      const shape = new Shape(form.scheme ?? scheme, form.size)
      const { name, bottom } = form.layout
      const digest = await topOf(file, bytes.head, shape, form)
      const urn = digest && makeRoot(named.scheme, digest, named.leafSize).urn
      return {
        ...known,
        size: form.size,
        layout: name,
        blockSize: shape.blockSize(bottom),
        rows: shape.top + 1 - bottom,
        urn,
      }
    } catch (error) {
      if (!(error instanceof FormatError)) throw error
      if (!failure || failure.message.includes('another digest')) failure = error
    }
  }
  if (failure) throw failure
  return undefined
}
