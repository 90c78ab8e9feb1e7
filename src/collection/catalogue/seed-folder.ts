import { existsSync } from 'node:fs'
import { realpath } from 'node:fs/promises'
import { basename, relative, sep } from 'node:path'
import type { Client } from '../../client.js'
import { safeRelativePath } from '../../link/names.js'
import { ignore } from '../../util/async.js'
import { fileError, messageOf, throwIfInterrupted, UsageError } from '../../util/errors.js'
import type { SchemeName } from '../../verify/types.js'
import { isWithin, STAGING_PREFIX } from '../holdings/files.js'
import { FILE_BATCH, type Holdings } from '../holdings/holdings.js'
import type { Holding } from '../holdings/journal.js'
import { catalogId, formatCatalogLink } from './link.js'
import { catalogIdentity, OwnTree } from '../holdings/own-tree.js'
import { batchesOf } from '../turns.js'
import { type FolderChanges, FolderWatch } from './watch.js'

/** So many different notes are remembered, so as not to be repeated at each scan. */
const REMEMBERED_NOTES = 10_000

export interface SeedFolderOptions {
  scheme?: SchemeName
  leafSize?: number
  /** Also publish a catalogue of the folder. It needs a state folder. */
  catalog?: boolean
  signal: AbortSignal
  /** A file is being served, for the first time in this run or with new content. */
  onFile?: (file: Holding) => void
  onNote?: (text: string) => void
}

export interface SeededFolder {
  /** With the node's current addresses. */
  catalogLink?: () => string
  /** Stops watching and publishing. The files stay in the holdings. */
  stop(): Promise<void>
}

/** Serves the files under a folder, and keeps up with their changes. Resolves once all are being served. */
export async function seedFolder(
  client: Client,
  holdings: Holdings,
  path: string,
  options: SeedFolderOptions,
): Promise<SeededFolder> {
  const folder = await realpath(path).catch((error: unknown) =>
    Promise.reject(fileError(error, `read ${path}`)),
  )
  const { index } = holdings
  if (options.catalog && !index) throw new UsageError('a catalogue needs a state folder')
  if (index && isWithin(index.state.folder, folder)) {
    throw new UsageError(`cannot seed ${path}: the state folder holds this node's secrets`)
  }
  const stopping = new AbortController()
  const signal = AbortSignal.any([options.signal, stopping.signal])
  const onNote = withoutRepeats(options.onNote ?? ignore)
  const skip = (each: string): boolean => each === index?.state.folder || isUnfinished(each)
  const watch = new FolderWatch(folder, { skip, signal, onNote })
  const files = new FolderFiles(holdings, folder, { ...options, signal, onNote })

  let withdraw = ignore
  let catalogLink: SeededFolder['catalogLink']
  const close = async (): Promise<void> => {
    watch.close()
    withdraw()
    await files.catalog?.close()
  }
  try {
    const first = await watch.next()
    const present = new Set(first.present)
    const stale = [...holdings.list()].filter(
      (holding) =>
        holding.state === 'missing' && isWithin(folder, holding.path) && !present.has(holding.path),
    )
    await files.apply({ present: first.present, gone: stale.map((holding) => holding.path) })
    if (options.catalog && index) {
      const identity = catalogIdentity(index.state, folder)
      const { publicKey } = identity.signer
      files.catalog = new OwnTree(index.state, identity, files.listed(), onNote)
      await files.catalog.commit()
      withdraw = index.service.offer(catalogId(publicKey), files.catalog)
      catalogLink = () =>
        formatCatalogLink({ publicKey, leafKey: identity.leafKey, peers: client.addresses() })
    }
  } catch (error) {
    await close()
    throw error
  }

  const keepUp = async (): Promise<void> => {
    while (!signal.aborted) {
      await watch
        .next()
        .then((changes) => files.apply(changes))
        .catch((error: unknown) => signal.aborted || onNote(messageOf(error)))
    }
    await close()
  }
  const running = keepUp()
  return {
    catalogLink,
    stop() {
      stopping.abort()
      return running
    },
  }
}

/** What rootget itself is still writing. */
const isUnfinished = (path: string): boolean =>
  basename(path).startsWith(STAGING_PREFIX) ||
  /\.part\.(lock|(state|tree)(\.tmp)?)$/.test(path) ||
  (path.endsWith('.part') && ['lock', 'state'].some((suffix) => existsSync(`${path}.${suffix}`)))

function withoutRepeats(onNote: (text: string) => void): (text: string) => void {
  const said = new Set<string>()
  return (text) => {
    if (said.has(text)) return
    if (said.size >= REMEMBERED_NOTES) said.clear()
    said.add(text)
    onNote(text)
  }
}

/** The files of one folder, under their names in it. The node may know them by other names too. */
class FolderFiles {
  catalog?: OwnTree
  readonly #holdings: Holdings
  readonly #folder: string
  readonly #options: SeedFolderOptions & { onNote: (text: string) => void }
  readonly #files = new Map<string, Holding>()

  constructor(
    holdings: Holdings,
    folder: string,
    options: SeedFolderOptions & { onNote: (text: string) => void },
  ) {
    this.#holdings = holdings
    this.#folder = folder
    this.#options = options
  }

  listed(): Holding[] {
    return [...this.#files.values()].filter((file) => this.#isListed(file))
  }

  async apply({ present, gone }: FolderChanges): Promise<void> {
    const { signal, onNote } = this.#options
    // A file that has become a folder, or the reverse, goes before its successor comes.
    for (const path of gone) this.#set(path, undefined)
    await Promise.all(
      gone.filter((path) => this.#holdings.get(path)).map((path) => this.#holdings.remove(path)),
    )
    for (const paths of batchesOf(present, FILE_BATCH)) {
      // All start now, and are reported in order.
      for (const outcome of paths.map((path) =>
        this.#serve(path).catch((error: unknown) => messageOf(error)),
      )) {
        const file = await outcome
        if (typeof file !== 'string') this.#set(file.path, file)
        else if (!signal.aborted) onNote(file)
      }
      throwIfInterrupted(signal)
    }
    await this.catalog?.commit()
  }

  async #serve(path: string): Promise<Holding> {
    const { scheme, leafSize, signal } = this.#options
    const name = relative(this.#folder, path).replaceAll(sep, '/')
    // Asking only once keeps two folders that overlap from hashing a file in turns for ever.
    const wishes = this.#files.has(path) && this.#holdings.get(path) ? {} : { name, scheme, leafSize }
    const holding = await this.#holdings.serve(path, { ...wishes, signal })
    return holding.name === name ? holding : { ...holding, name }
  }

  #set(path: string, file: Holding | undefined): void {
    const old = this.#files.get(path)
    if (old?.urn === file?.urn) return
    if (file) this.#files.set(path, file)
    else this.#files.delete(path)
    const [removed, added] = [old, file].map((each) => (each && this.#isListed(each) ? each : undefined))
    this.catalog?.change(removed, added)
    if (file) this.#options.onFile?.(file)
    else this.#options.onNote(`${path} is gone, and no longer served`)
  }

  #isListed({ name, path }: Holding): boolean {
    if (!this.#options.catalog) return false
    if (safeRelativePath(name) !== undefined) return true
    this.#options.onNote(`left ${path} out of the catalogue: followers would refuse its name`)
    return false
  }
}
