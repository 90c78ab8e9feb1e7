import { basename, resolve } from 'node:path'
import pLimit from 'p-limit'
import type { Client } from '../../client.js'
import type { Seeding } from '../../download/types.js'
import { ignore, sharedAbort } from '../../util/async.js'
import { swallow } from '../../util/debug-log.js'
import {
  DiskError,
  FormatError,
  InterruptedError,
  messageOf,
  throwIfInterrupted,
  VerificationError,
} from '../../util/errors.js'
import { isWithin } from '../../util/paths.js'
import { parseUrn } from '../../verify/roots.js'
import type { SchemeName } from '../../verify/types.js'
import { readStamp, stateOnDisk } from './files.js'
import { type Holding, Journal, type Origin } from './journal.js'
import { holdingsIdentity, OwnTree, PartialHoldingsError } from './own-tree.js'
import type { IndexService } from '../catalogue/service.js'
import { hashSmall, isSmallHolding, type SmallHost, SmallHolding } from './small-holding.js'
import { IndexState } from './state.js'
import { eachAtOnce } from '../turns.js'

const FILES_HASHED_AT_ONCE = 4
/** So many are worked on together, and share their commits. */
export const FILE_BATCH = 256
/** More changes than this would make a stop slow, and are left for the next start. */
const INDEXED_AT_CLOSE = 4096
/** How often files are looked at when nothing has said that they changed. */
export const REVIEW_MS = 600_000

export interface ServeOptions {
  /** Default: the recorded name, then the file's own. */
  name?: string
  /** Default: the recorded scheme, then the default one. */
  scheme?: SchemeName
  leafSize?: number
  /** The file's content, if it has just been verified, and its stamp then. */
  known?: { urn: string; size: number; stamp: string }
  origin?: Origin
  signal?: AbortSignal
  /** Gets the count of bytes hashed so far. */
  onProgress?: (bytes: number) => void
  /** It is one of many, and the index takes them all at the next `commit`, which costs far less. */
  indexLater?: boolean
}

export interface OpenOptions {
  onNote?: (text: string) => void
  /** For a brief run: nothing that is recorded is read or served, but for what `recall` names. */
  isPartial?: boolean
}

/** What a node has besides its files when it has a state folder. */
export interface Index {
  readonly state: IndexState
  readonly tree: OwnTree
  readonly service: IndexService
}

/** The complete files that a node serves. With a state folder they are recorded, and can be proven. */
export class Holdings {
  readonly #client: Client
  readonly #journal: Journal
  readonly #onNote: (text: string) => void
  readonly #seedings = new Map<string, Seeding>()
  /** The last job on each path that has one under way. */
  readonly #jobs = new Map<string, Promise<unknown>>()
  readonly #hashing = pLimit(FILES_HASHED_AT_ONCE)
  readonly #closing = sharedAbort()
  readonly #smallHost: SmallHost
  #listening?: Promise<void>
  #index?: Index
  #bytes = 0
  #isPartial = false
  #timer?: NodeJS.Timeout

  private constructor(client: Client, journal: Journal, onNote: (text: string) => void) {
    this.#client = client
    this.#journal = journal
    this.#onNote = onNote
    const onDamage = (path: string): void =>
      onNote(`${path} has changed on disk: what no longer matches is not served`)
    this.#smallHost = { client, onDamage }
  }

  /** Serves all that is recorded. Files that have changed are hashed in the background, and served after that. */
  static async open(
    client: Client,
    stateFolder: string | undefined,
    { onNote = ignore, isPartial = false }: OpenOptions = {},
  ): Promise<Holdings> {
    if (stateFolder === undefined) return new Holdings(client, new Journal(), onNote).#start()
    const state = await IndexState.lock(stateFolder)
    try {
      const [network, journal] = await Promise.all([
        client.network(),
        isPartial ? Journal.partial(state.folder) : Journal.read(state.folder),
      ])
      if (journal.damagedLines > 0)
        onNote(`skipped ${journal.damagedLines} damaged lines of the list of files`)
      await state.openDatabase().catch((error: unknown) => {
        if (!(error instanceof VerificationError)) throw error
        onNote(`the index is damaged (${error.message}): building it again`)
        return state.openDatabase({ erase: true })
      })
      const { IndexService } = await import('../catalogue/service.js')
      const holdings = new Holdings(client, journal, onNote)
      const tree = new OwnTree(state, holdingsIdentity(state), journal.held(), onNote)
      holdings.#index = { state, tree, service: await IndexService.start(network, tree) }
      if (!isPartial) return await holdings.#start()
      holdings.#isPartial = true
      tree.knowOnly([])
      return holdings
    } catch (error) {
      await state.close()
      throw error
    }
  }

  get index(): Index | undefined {
    return this.#index
  }

  get isPartial(): boolean {
    return this.#isPartial
  }

  /** Of partial holdings, once: reads what is needed to move these paths among these contents. */
  async recall(paths: readonly string[], urns: readonly string[]): Promise<void> {
    if (!(await this.#journal.recall(paths, urns)))
      throw new PartialHoldingsError('the list of files is damaged')
    const known = new Set(urns)
    const stray = paths.map((path) => this.get(path)).find((holding) => holding && !known.has(holding.urn))
    if (stray) throw new PartialHoldingsError(`${stray.path} has other content than was listed`)
    this.#index?.tree.knowOnly(this.#journal.held())
    await this.commit()
  }

  /** How many files are being served. */
  get count(): number {
    return this.#seedings.size
  }

  /** Their size in all. */
  get bytes(): number {
    return this.#bytes
  }

  list(): IterableIterator<Holding> {
    return this.#journal.holdings.values()
  }

  get(path: string): Holding | undefined {
    return this.#journal.holdings.get(path)
  }

  /** The files that are thought to have that content. Only a node with a state folder knows. */
  pathsOf(urn: string): string[] {
    // The index lists the holdings themselves.
    return ((this.#index?.tree.filesOf(urn) ?? []) as readonly Holding[]).slice(-3).map(({ path }) => path)
  }

  /** Whether `holding` is being served whole, and its file still has the stamp that it was hashed with. */
  isCurrent(holding: Holding, stamp: string): boolean {
    const whole = this.#client.servedFiles.get(holding.urn)?.held().bytes === holding.size
    return whole && holding.stamp === stamp && this.#seedings.has(holding.path)
  }

  /** Serves and records a file. It is hashed unless it is known, or recorded and unchanged. */
  async serve(path: string, options: ServeOptions = {}): Promise<Holding> {
    const holding = await this.#inTurn(resolve(path), (absolute) => this.#serve(absolute, options))
    await (options.indexLater ? this.#journal.commit() : this.commit())
    return holding
  }

  /** Records a file that the client is serving already. The seeding is this object's to stop from now on. */
  async add(seeding: Seeding): Promise<void> {
    const { urn, size, name } = seeding
    await this.#inTurn(resolve(seeding.path), async (path) =>
      this.#set(path, { urn, size, name, path, stamp: await readStamp(path), state: 'held' }, seeding),
    )
    await this.commit()
  }

  /** Stops serving a file, or all under a folder, and forgets them. The files stay. */
  async remove(path: string, { indexLater }: Pick<ServeOptions, 'indexLater'> = {}): Promise<void> {
    const absolute = resolve(path)
    const all = this.#journal.holdings
    const paths = all.has(absolute) ? [absolute] : [...all.keys()].filter((each) => isWithin(absolute, each))
    await Promise.all(paths.map((each) => this.#inTurn(each, () => this.#set(each))))
    await (indexLater ? this.#journal.commit() : this.commit())
  }

  async close(): Promise<void> {
    if (this.#closing.signal.aborted) return
    this.#closing.abort()
    clearTimeout(this.#timer)
    await Promise.allSettled(this.#jobs.values())
    await this.#index?.service.stop()
    await this.#journal.commit().catch((error: unknown) => this.#onNote(messageOf(error)))
    const tree = this.#index?.tree
    if (tree && tree.pending > 0 && tree.pending <= INDEXED_AT_CLOSE) await tree.commit().catch(swallow)
    await tree?.close()
    await this.#index?.state.close()
    await Promise.all(Array.from(this.#seedings.values(), (seeding) => seeding.stop()))
    this.#seedings.clear()
  }

  async #start(): Promise<this> {
    await this.#review()
    return this
  }

  /** Serves each file that is as it was, and withdraws the others. Only the hashing is not waited for. */
  async #review(): Promise<void> {
    const report = (error: unknown): void => {
      if (!(error instanceof InterruptedError)) this.#onNote(messageOf(error))
    }
    const changed: string[] = []
    const look = async (path: string): Promise<void> => {
      const holding = this.get(path)
      if (!holding) return
      const state = await stateOnDisk(holding)
      if (state === 'changed') changed.push(path)
      if (state !== 'held') {
        if (state !== holding.state) await this.#set(path, { ...holding, state })
      } else if (!this.#seedings.has(path)) await this.#serve(path, { known: holding })
    }
    const forEach = (paths: string[], work: (path: string) => Promise<unknown>): Promise<void> =>
      eachAtOnce(paths, FILE_BATCH, this.#closing.signal, (path) => work(path).catch(report))
    await forEach([...this.#journal.holdings.keys()], (path) => this.#inTurn(path, look))
    this.commit().catch(report)
    const rehash = async (): Promise<void> => {
      await forEach(changed, async (path) => this.get(path) && this.serve(path))
      if (!this.#closing.signal.aborted)
        this.#timer = setTimeout(() => void this.#review(), REVIEW_MS).unref()
    }
    void rehash()
  }

  #inTurn<T>(path: string, job: (path: string) => Promise<T>): Promise<T> {
    const result = (this.#jobs.get(path) ?? Promise.resolve()).then(() => {
      throwIfInterrupted(this.#closing.signal)
      return job(path)
    })
    const settled: Promise<unknown> = result
      .catch(swallow)
      .then(() => this.#jobs.get(path) === settled && this.#jobs.delete(path))
    this.#jobs.set(path, settled)
    return result
  }

  async #serve(path: string, options: ServeOptions): Promise<Holding> {
    const stamp = options.known?.stamp ?? (await readStamp(path))
    const old = this.get(path)
    const oldRoot = old && parseUrn(old.urn)
    const { name = old?.name ?? basename(path), scheme = oldRoot?.scheme, origin = old?.origin } = options
    const leafSize = options.scheme ? options.leafSize : oldRoot?.leafSize
    const sameScheme = scheme === oldRoot?.scheme && (leafSize ?? 1024) === (oldRoot?.leafSize ?? 1024)
    const current = old && sameScheme && this.isCurrent(old, stamp) ? old : undefined
    const known = options.known ?? current ?? (await hashSmall(path, stamp, { scheme, leafSize }))
    const kept = known && known.urn === current?.urn ? this.#seedings.get(path) : undefined
    let seeding = kept?.name === name ? kept : undefined
    const hash = async (): Promise<Seeding> => {
      seeding = await this.#hash(
        path,
        stamp,
        { name, scheme, leafSize, onProgress: options.onProgress },
        options.signal,
      )
      return seeding
    }
    const { urn, size } = known ?? (await this.#hashing(hash))
    const fresh: Holding = { urn, size, name, path, stamp, state: 'held', origin }
    const holding = old && JSON.stringify(old) === JSON.stringify(fresh) ? old : fresh
    await this.#set(path, holding, seeding ?? (await this.#seedKnown(holding)))
    return holding
  }

  async #seedKnown(holding: Holding): Promise<Seeding> {
    const { urn, size, name, path } = holding
    const root = parseUrn(urn)
    if (!root) throw new FormatError(`cannot serve ${path}: its URN is of an unknown kind`)
    if (!isSmallHolding(size)) return this.#client.seed(path, { name, known: { root, size } })
    this.#listening ??= this.#client.listen()
    await this.#listening
    return new SmallHolding(holding, this.#smallHost)
  }

  async #hash(
    path: string,
    stamp: string,
    options: Pick<ServeOptions, 'name' | 'scheme' | 'leafSize' | 'onProgress'>,
    signal: AbortSignal | undefined,
  ): Promise<Seeding> {
    const either = signal ? AbortSignal.any([signal, this.#closing.signal]) : this.#closing.signal
    throwIfInterrupted(either)
    const seeding = await this.#client.seed(path, { ...options, signal: either })
    if ((await readStamp(path).catch(swallow)) === stamp) return seeding
    await seeding.stop()
    throw new DiskError(`${path} changed while it was being hashed`)
  }

  async #set(path: string, holding?: Holding, seeding?: Seeding): Promise<void> {
    const [old, oldSeeding] = [this.get(path), this.#seedings.get(path)]
    if (old !== holding && (!old || JSON.stringify(old) !== JSON.stringify(holding))) {
      this.#journal.write(holding ?? { path })
      const [removed, added] = [old, holding].map((each) => (each?.state === 'held' ? each : undefined))
      this.#index?.tree.change(removed, added)
    }
    if (seeding) this.#seedings.set(path, seeding)
    else this.#seedings.delete(path)
    this.#bytes += (seeding?.size ?? 0) - (oldSeeding?.size ?? 0)
    if (oldSeeding !== seeding) await oldSeeding?.stop()
    if (old && old.urn !== holding?.urn && !this.#client.servedFiles.get(old.urn))
      await this.#client.forget(old.urn)
  }

  /** The journal comes first: after a crash the tree is brought in line with it. */
  async commit(): Promise<void> {
    throwIfInterrupted(this.#closing.signal)
    await this.#journal.commit()
    await this.#index?.tree.commit()
  }
}
