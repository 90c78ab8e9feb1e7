// One download from start to end: its name, what is there already, the fetching, the last checks and the naming.
import { hash } from 'node:crypto'
import { nameOfCopy } from '../link/copy.js'
import type { Target } from '../link/target.js'
import { hasAria2Record } from '../store/output/aria2-record.js'
import { useFinalName } from '../store/output/names-in-use.js'
import { PartFile } from '../store/output/part-file.js'
import type { Pipe } from '../store/output/pipe.js'
import { saveSmallFile } from '../store/output/small-file.js'
import { hasWorkingFiles } from '../store/output/working-files.js'
import { saveTree } from '../store/served/tree-cache.js'
import { swallow } from '../util/debug-log.js'
import { ExitCode, RootgetError, throwIfInterrupted, UsageError } from '../util/errors.js'
import { lengthOf, RangeSet } from '../util/ranges.js'
import { printable } from '../util/text.js'
import { checksumFile, hashBytes } from '../verify/hashing/files.js'
import { requireSizeFor, sidecarSuffix } from '../verify/roots.js'
import type { VerifiedTree } from '../verify/types.js'
import { Destination } from './destination.js'
import { freshCopy, setRemoteTime } from './freshness.js'
import type { Host } from './host.js'
import { Naming } from './naming.js'
import { Offering, type Identified } from './offering.js'
import { examineExisting, nameFromSources, pathFor, requireUnedited, type Existing } from './placement.js'
import type { Supply } from './schedule/transfer.js'
import type { Sharing } from './sharing.js'
import type { Contacts } from './sources/contacts.js'
import type { Change, Progress } from './state.js'
import { Acquisition, type Proof } from './trust/acquire.js'
import { requireFitToName } from './trust/last-checks.js'
import { fetchSmall } from './trust/small.js'
import { expectRestInFolder, expectRestOf, expectSameKind, originOf } from './trust/stand-ins.js'
import { trustOf } from './trust/whole-check.js'
import type { DownloadOptions, DownloadResult, DownloadStatus, Verified } from './types.js'

export type Known = Pick<DownloadStatus, 'name' | 'path' | 'urn' | 'torrent' | 'countFiles'>

/** How the steps tell the download's owner what happens. */
export interface Events {
  change(change: Change): void
  learn(known: Known): void
  fail(error: unknown): void
}

export type Outcome = Pick<DownloadResult, 'existed' | 'seeding' | 'sha256'>

type Described = Identified & Pick<Outcome, 'sha256'>

export class Steps {
  readonly #naming: Naming
  readonly #offering: Offering

  constructor(
    private readonly target: Target,
    private readonly options: DownloadOptions,
    private readonly contacts: Contacts,
    private readonly signal: AbortSignal,
    private readonly host: Host,
    private readonly events: Events,
  ) {
    this.#naming = new Naming(options, () => originOf(target), signal)
    this.#offering = new Offering(target, options, contacts, host, signal)
  }

  async toPipe(pipe: Pipe): Promise<Outcome> {
    this.#validate(true)
    if (this.#wantsSha256) pipe.startSha256()
    const destination = this.#destination(pipe, undefined)
    this.contacts.connect({ fromStart: true })
    const acquisition = this.#acquisition(destination, { ...this.#supply, pipe }, [])
    await acquisition.run(this.signal).finally(() => acquisition.tree?.close())
    await pipe.end()
    this.events.change({ type: 'fetched' })
    return { existed: false, sha256: pipe.sha256() }
  }

  async toFile(): Promise<Outcome> {
    const { target, options } = this
    this.#validate(false)
    if (this.contacts.isForOneRequest) this.contacts.pool.useOneAtATime(true)
    const name = options.output ?? target.name ?? nameOfCopy(target.mirrors[0]?.url, options)
    const path = await pathFor(name ?? (await this.#nameFromSources()), options)
    return this.#naming.run(path, (each) => this.#saveAs(each))
  }

  async #saveAs(path: string): Promise<Outcome> {
    const { target, options, signal, events } = this
    await options.onPath?.(path)
    events.learn({ path })
    const freeName = await useFinalName(path, signal)
    try {
      const mayBeFresh = options.conditionalGet && !(options.asAria2 && hasAria2Record(path))
      const fresh = mayBeFresh && (await freshCopy(path, target, options, this.contacts, signal))
      if (fresh && freeName) return { ...(await this.#adopt(fresh, 'none')), existed: true }
      events.change({ type: 'examining' })
      const existing = await examineExisting(path, target, options, signal)
      if (existing?.matches) return await this.#adopt(existing)
      if (!freeName) {
        throw new RootgetError(
          `two downloads have the same name, ${path}: give one another, with out= in a list or with -o`,
          ExitCode.busy,
        )
      }
      events.change({ type: 'connecting' })
      if (existing) await expectSameKind(existing, target, this.contacts.pool)
      return (await this.#saveSmall(path, existing)) ?? (await this.#saveByPart(path, existing))
    } finally {
      freeName?.()
    }
  }

  #validate(toPipe: boolean): void {
    const { range, seed } = this.options
    throwIfInterrupted(this.signal)
    requireSizeFor(this.target.root, this.target.size)
    if (range && !(Number.isSafeInteger(range.start) && range.start >= 0 && range.end > range.start))
      throw new UsageError('a range must start at 0 or later, and end after its start')
    if (seed && (range || toPipe)) throw new UsageError('only a whole file on disk can be seeded')
  }

  /** With no hash to check, the user gets one to compare. */
  get #wantsSha256(): boolean {
    return trustOf(this.target) === undefined && !this.target.pieces && !this.options.range
  }

  get #supply(): Supply {
    return {
      sources: this.contacts.pool,
      flow: this.host.download,
      maxConnections: this.target.maxConnections,
    }
  }

  async #nameFromSources(): Promise<string> {
    const { target, contacts, options } = this
    this.contacts.connect({ fromStart: true })
    const name = await nameFromSources(
      { ...target, root: target.root ?? (target.mirrors[0] ? undefined : contacts.root) },
      contacts.pool,
      this.signal,
    )
    await expectRestInFolder(options.dir ?? '.', name, target, contacts.pool)
    this.events.learn({ name })
    return name
  }

  #begun(progress: Progress): void {
    this.#naming.begun()
    this.events.change({ type: 'begun', progress })
  }

  #destination(output: PartFile | Pipe, existing: Existing | undefined): Destination {
    return new Destination(output, {
      range: this.options.range,
      existing,
      donors: this.options.donors,
      origin: originOf(this.target),
      onAttempt: (progress) => this.#begun(progress),
      onFailure: (error) => this.events.fail(error),
    })
  }

  #acquisition(destination: Destination, supply: Supply, treePaths: string[]): Acquisition {
    this.contacts.pool.useOneAtATime(false)
    const finder = this.contacts.findTree(treePaths)
    return new Acquisition(this.target, supply, destination, {
      root: this.contacts.root,
      finder,
      needsChain: this.#offering.seedsChain,
      needsDefaultRoot: destination.part !== undefined && this.#offering.needsDefaultRoot,
      requireTree: this.options.requireTree,
    })
  }

  /** The file under the name is the one that was asked for. */
  async #adopt({ path, stats: { size } }: Existing, how?: Verified): Promise<Outcome> {
    const { root, pieces } = this.target
    const verified = how ?? (root || pieces ? 'segments' : 'whole')
    const window = { start: 0, end: size }
    const progress = {
      verified,
      window,
      have: new RangeSet([window]),
      completedBytes: size,
      isChecking: true,
    }
    this.#begun(progress)
    await PartFile.tidy(path)
    const identified = await this.#describe(path, verified)
    this.events.change({ type: 'fetched' })
    const seeding = await this.#offering.seed(path, identified)
    return { existed: how === undefined, seeding, sha256: identified.sha256 }
  }

  async #identify(path: string, verified: Verified, known?: VerifiedTree): Promise<Identified> {
    const identified = await this.#offering.identify(path, verified, known)
    if (identified.root) this.events.learn({ urn: identified.root.urn })
    return identified
  }

  /** A SHA-256 that was not computed on the way is computed beside the root, so that the disk's cache serves both. */
  async #describe(
    path: string,
    verified: Verified,
    known?: VerifiedTree,
    onTheWay?: string,
  ): Promise<Described> {
    const reading = this.#wantsSha256 && !onTheWay ? checksumFile(path, 'sha-256', this.signal) : undefined
    // The file is complete, and is not lost for want of a figure that only informs.
    const [identified, read] = await Promise.all([
      this.#identify(path, verified, known),
      reading?.catch(swallow),
    ])
    return { ...identified, sha256: onTheWay ?? read }
  }

  /** Nothing if the file needs a part file after all. */
  async #saveSmall(path: string, existing: Existing | undefined): Promise<Outcome | undefined> {
    const { target, signal, events } = this
    if (!this.contacts.isForOneRequest || existing?.use || hasWorkingFiles(path)) return undefined
    this.contacts.connect({ fromStart: true })
    const bytes = await fetchSmall(target, this.#supply, (progress) => this.#begun(progress), signal)
    throwIfInterrupted(signal)
    if (!bytes) return void events.change({ type: 'connecting' })
    events.change({ type: 'fetched' })
    if (!target.root && !target.pieces) events.learn({ urn: hashBytes(bytes).urn })
    requireUnedited(existing)
    await saveSmallFile(path, bytes, existing?.stats)
    if (this.options.remoteTime) await setRemoteTime(path, this.contacts.pool)
    const sha256 = this.#wantsSha256 ? hash('sha256', bytes) : undefined
    if (!this.#offering.seeds) return { existed: false, sha256 }
    return {
      existed: false,
      sha256,
      seeding: await this.#offering.seed(path, await this.#identify(path, 'whole')),
    }
  }

  async #saveByPart(path: string, existing: Existing | undefined): Promise<Outcome> {
    const { options, signal } = this
    const part = await PartFile.claim(path, { window: options.range, replaced: existing?.stats, signal })
    const sharing = this.#offering.share(path, (error) => this.events.fail(error))
    const destination = this.#destination(part, existing)
    let acquisition: Acquisition | undefined
    try {
      acquisition = await this.#prepare(part, destination, sharing)
      const proof = await acquisition.run(signal)
      if (existing && proof === 'nothing-new') {
        await destination.discard()
        return await this.#adopt(existing, 'none')
      }
      const identified = await this.#commit(part, destination, acquisition, proof)
      if (options.remoteTime) await setRemoteTime(path, this.contacts.pool)
      const seeding = await this.#offering.seed(path, identified)
      if (!seeding) await acquisition.fleet?.linger(signal)
      return { existed: false, seeding, sha256: identified.sha256 }
    } catch (error) {
      await (this.#naming.givesUp(path, error) ? destination.discard() : destination.save()).catch(swallow)
      // With its tree, the part can be checked and shared even if the tree's source does not come back.
      const tree = acquisition?.tree
      if (sharing && part.leftover && tree?.view()) await saveTree(part.paths.tree, tree).catch(swallow)
      throw error
    } finally {
      acquisition?.fleet?.close()
      sharing?.stop()
      await destination.close()
      await part.close()
      acquisition?.tree?.close()
    }
  }

  async #prepare(
    part: PartFile,
    destination: Destination,
    sharing: Sharing | undefined,
  ): Promise<Acquisition> {
    const { target, options } = this
    const { root } = this.contacts
    const hasBytes = Boolean(
      part.leftover ?? destination.existing?.use ?? part.strangers[0] ?? options.donors?.[0],
    )
    for (const stranger of part.leftover ? [] : part.strangers)
      options.onNote?.(`${printable(stranger)} is not known to be rootget's, and is left as it is`)
    await expectRestOf(part, target, this.contacts.pool)
    this.contacts.connect({
      fromStart: !hasBytes,
      mayBeCalled: hasBytes && options.seed === true && root !== undefined,
    })
    const treePaths = root ? [part.paths.tree, part.finalPath + sidecarSuffix(root)] : []
    return this.#acquisition(destination, { ...this.#supply, sharing }, treePaths)
  }

  /** All that can fail or be interrupted comes before the naming. */
  async #commit(
    part: PartFile,
    destination: Destination,
    acquisition: Acquisition,
    proof: Proof,
  ): Promise<Described> {
    const { target, signal } = this
    const { attempt } = destination
    if (!attempt) throw new Error('nothing has been fetched')
    const size = lengthOf(attempt.window)
    this.events.change({ type: 'fetched' })
    await requireFitToName({ part, size, proof }, target, destination, signal)
    const identified = await this.#describe(
      part.paths.data,
      attempt.verified,
      acquisition.completeTree(proof),
      acquisition.sha256,
    )
    const isFetched = (tree: VerifiedTree): boolean => tree === acquisition.tree
    try {
      throwIfInterrupted(signal)
      await attempt.pause()
      requireUnedited(destination.existing)
      await part.commit(size)
    } catch (error) {
      for (const tree of identified.trees) if (!isFetched(tree)) tree.close()
      throw error
    }
    if (identified.trees.some(isFetched)) acquisition.tree = undefined
    return identified
  }
}
