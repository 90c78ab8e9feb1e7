// A torrent from start to end: its metadata, what is on disk, the fetching, and the seeding. The fetching is the
// engine's own, over one byte space.
import { basename, dirname, resolve } from 'node:path'
import { carriesCredentials } from '../../link/credentials.js'
import type { Mirror, Target } from '../../link/target.js'
import type { Source } from '../../net/source.js'
import { Spool } from '../../store/output/spool.js'
import type { Metainfo, Torrent } from '../../torrent/types.js'
import { ignore } from '../../util/async.js'
import { disk } from '../../util/disk.js'
import {
  NotFoundError,
  RootgetError,
  throwIfInterrupted,
  UsageError,
  VerificationError,
} from '../../util/errors.js'
import { lengthOf, RangeSet, type ByteRange } from '../../util/ranges.js'
import { printable, quoted } from '../../util/text.js'
import { MiB } from '../../util/units.js'
import { mirrorUrl } from '../../util/url.js'
import { blockChecker, LARGEST_BUFFERED_BLOCK } from '../../verify/checkers/checker.js'
import { Attempt } from '../attempt.js'
import type { Host } from '../host.js'
import { transfer } from '../schedule/transfer.js'
import type { Contacts } from '../sources/contacts.js'
import { Starved, type Member } from '../sources/member.js'
import type { Events } from '../steps.js'
import type { DownloadOptions, DownloadResult, Seeding } from '../types.js'
import { Contents } from './contents.js'
import { HeldPieces } from './held.js'
import { urnsOf } from './layout.js'
import { Presence } from './presence.js'
import { recover } from './recover.js'
import { saveMetadata } from './save-metadata.js'
import { urlOf, WebSeed } from './web-seed.js'

/** A piece is gathered whole from one peer, so long pieces from many peers take more room than a tree's blocks. */
const RECEIVING_BYTES = 64 * MiB
const WEB_SEED_SLOTS = 4
const FILES_NAMED = 5

export class TorrentSteps {
  #contents: Contents | undefined
  #attempt: Attempt | undefined
  #freeNames: () => void = ignore

  constructor(
    private readonly target: Target & { torrent: Torrent },
    private readonly options: DownloadOptions,
    private readonly contacts: Contacts,
    private readonly signal: AbortSignal,
    private readonly host: Host,
    private readonly events: Events,
  ) {}

  async run(): Promise<Pick<DownloadResult, 'existed' | 'seeding'>> {
    const { target, options, host, contacts, events } = this
    if (options.range)
      throw new UsageError('--range is not offered for a torrent: choose files with --include')
    const { torrent } = target
    const isPrivate = carriesCredentials(target, options.headers, options.ftpUser)
    const seeds = options.seed === true && !(options.seedIsDefault && isPrivate)
    const presence = new Presence({
      ...{ target, torrent, host, seeds, torrents: await host.torrents() },
      uploads: seeds || !(options.unshared || isPrivate),
      wire: {
        usesPex: options.btPeerExchange !== false,
        encryption: options.btRequireEncryption ? 'required' : undefined,
        maxPeers: options.btMaxPeers,
      },
      onSource: (source) => contacts.pool.add(source),
      onNote: options.onNote ?? ignore,
      onLeft: async () => this.#contents?.space.close(),
    })
    const have = (): RangeSet => this.#attempt?.have ?? new RangeSet()
    const files = (): ReturnType<Contents['statusOf']> => this.#contents?.statusOf(have()) ?? []
    const peers = (): ReturnType<Presence['swarm']['peers']> => presence.swarm.peers()
    events.learn({
      name: torrent.metainfo?.name ?? torrent.name,
      urn: urnsOf(torrent)[0],
      torrent: { torrent, metainfo: () => presence.metainfo, have, files, peers },
      countFiles: () => (presence.metainfo?.isFolder ? this.#contents?.countFiles(have()) : undefined),
    })
    try {
      const isForMetadata = options.btMetadataOnly === true && !torrent.metainfo
      const existed = await (isForMetadata ? this.#saveMetadataOnly(presence) : this.#download(presence))
      if (seeds && !isForMetadata) return { existed, seeding: this.#seeding(presence) }
      await presence.leave()
      return { existed }
    } catch (error) {
      await presence.leave()
      throw error
    } finally {
      this.#freeNames()
    }
  }

  async #saveMetadataOnly(presence: Presence): Promise<boolean> {
    const { target, options, events } = this
    await presence.joinOwnPeers()
    const metainfo = await this.#metainfo(presence)
    const path = await saveMetadata(resolve(options.dir ?? '.'), target.torrent, metainfo)
    const window = { start: 0, end: metainfo.info.length }
    const progress = { window, have: new RangeSet([window]), completedBytes: window.end, isChecking: false }
    events.learn({ name: basename(path), path })
    events.change({ type: 'begun', progress: { ...progress, verified: 'whole' } })
    events.change({ type: 'fetched' })
    return false
  }

  /** Returns whether all was there already. */
  async #download(presence: Presence): Promise<boolean> {
    const { target, options, contacts, events, signal } = this
    const joining = presence.joinOwnPeers()
    contacts.pool.awaitSetUp(joining.catch((error: unknown) => events.fail(error)))
    const metainfo = await this.#metainfo(presence)
    const contents = await Contents.open(metainfo, target, {
      ...options,
      signal,
      onFailure: (error) => events.fail(error),
    })
    const { verifier, space, wanted, chosen, top } = contents
    await options.onPath?.(top)
    this.#freeNames = await contents.reserveNames()
    if (options.btSaveMetadata && !target.torrent.metainfo)
      await saveMetadata(dirname(top), target.torrent, metainfo)
    const attempt = new Attempt(
      { verified: 'segments', trust: urnsOf(metainfo).join(), size: metainfo.size },
      undefined,
      space,
    )
    this.#contents = contents
    this.#attempt = attempt
    events.learn({ name: basename(top), path: top, urn: urnsOf(metainfo)[0] })
    events.change({
      type: 'begun',
      progress: {
        verified: 'segments',
        window: { start: 0, end: chosen.bytes },
        have: attempt.have,
        get completedBytes() {
          return attempt.have.intersect(chosen).bytes
        },
        get isChecking() {
          return attempt.isChecking
        },
      },
    })
    const held = new HeldPieces(metainfo, verifier, space, wanted)
    held.onDamage = () => {
      held.onDamage = ignore
      options.onNote?.(printable(`${top} has changed on disk: what no longer matches is not served`))
    }
    const prepare = (range: ByteRange): Promise<void> => this.#loadHashes(contents, presence, range)
    const onHeld = (range: ByteRange): void => held.gained(range)
    await attempt.checking(() => contents.learnLayers())
    // A v2 torrent's missing hashes come only from peers, which need to know what this node has.
    const needsPeers = verifier.missingHashes({ start: 0, end: metainfo.size }).length > 0
    const start = async (): Promise<void> => presence.start(await joining.then(() => held))
    if (needsPeers) await start()
    const mayReplace = options.repair === true || options.overwrite === true || options.continue === true
    await attempt.checking(() =>
      recover({ metainfo, verifier, space, attempt, wanted, mayReplace, prepare, onHeld, signal }),
    )
    if (!needsPeers) await start()
    options.onOffered?.(presence.link())
    const isComplete = wanted.subtract(attempt.have).bytes === 0
    if (!isComplete) await this.#fetch(contents, presence, attempt, { prepare, onHeld })
    events.change({ type: 'fetched' })
    await contents.finish()
    throwIfInterrupted(signal)
    if (!isComplete) presence.completed()
    return space.files.every(({ isNew }) => !isNew)
  }

  async #metainfo(presence: Presence): Promise<Metainfo> {
    if (presence.metainfo) return presence.metainfo
    const nobody = (): RootgetError =>
      new NotFoundError(`cannot get the torrent's metadata: no peer was found that has it${presence.hint}`)
    if (!presence.knowsPeers) throw nobody()
    return this.#whilePeersCome(presence, nobody, (signal) => presence.learn(signal))
  }

  #loadHashes({ verifier }: Contents, presence: Presence, range: ByteRange): Promise<void> {
    if (verifier.missingHashes(range).length === 0) return Promise.resolve()
    const nobody = (): RootgetError =>
      new NotFoundError(`cannot get the torrent's piece hashes: no peer has them${presence.hint}`)
    return this.#whilePeersCome(presence, nobody, async (signal) => {
      for (
        let [request] = verifier.missingHashes(range);
        request;
        [request] = verifier.missingHashes(range)
      ) {
        const asked = request
        await presence.swarm.fetchHashes(asked, (hashes) => verifier.takeHashes(asked, hashes), signal)
      }
    })
  }

  /** Gives up once the swarm has brought no news for the time that peers are waited for. */
  async #whilePeersCome<T>(
    presence: Presence,
    nobody: () => Error,
    wait: (signal: AbortSignal) => Promise<T>,
  ): Promise<T> {
    const late = new AbortController()
    const timer = setTimeout(
      () => late.abort(),
      Math.min(2 ** 31 - 1, this.contacts.pool.options.peerTimeoutMs),
    )
    const unsubscribe = presence.swarm.subscribe(() => presence.swarm.peers().length > 0 && timer.refresh())
    try {
      return await wait(AbortSignal.any([this.signal, late.signal]))
    } catch (error) {
      throw late.signal.aborted && !this.signal.aborted ? nobody() : error
    } finally {
      clearTimeout(timer)
      unsubscribe()
    }
  }

  async #addWebSeeds(contents: Contents): Promise<void> {
    const { target, contacts, options } = this
    const { metainfo } = contents
    const { webSeeds, publicOnly } = target.torrent
    const listed = webSeeds.flatMap((text): Mirror[] =>
      [mirrorUrl(text)?.href ?? []].flat().map((url) => ({ url, publicOnly })),
    )
    const [only] = metainfo.files
    const open = (mirror: Mirror): Promise<Source> => contacts.sourceOf(mirror)
    const slots = options.connectionsPerMirror ?? WEB_SEED_SLOTS
    for (const mirror of [...target.mirrors, ...listed]) {
      const url = only?.size === metainfo.size ? urlOf(mirror, metainfo, only) : undefined
      contacts.pool.add(
        url
          ? await open({ ...mirror, url, noTree: true })
          : new WebSeed(mirror, metainfo, (range) => contents.filesIn(range), open, slots),
      )
    }
  }

  async #fetch(
    contents: Contents,
    presence: Presence,
    attempt: Attempt,
    { prepare, onHeld }: { prepare: (range: ByteRange) => Promise<void>; onHeld: (range: ByteRange) => void },
  ): Promise<void> {
    const { contacts, host, options, signal } = this
    const { verifier, wanted, top } = contents
    await this.#addWebSeeds(contents)
    if (verifier.blockSize > LARGEST_BUFFERED_BLOCK) await disk.makeFolder(dirname(top))
    const checker = blockChecker(verifier, () => new Spool(dirname(top)), prepare)
    const onKept = (range: ByteRange, { record }: Member): void => {
      record.paddingBytes += lengthOf(range)
      for (const { part } of contents.space.within(range)) record.paddingBytes -= lengthOf(part)
      onHeld(range)
    }
    const supply = { sources: contacts.pool, flow: host.download, receivingBytes: RECEIVING_BYTES }
    for (
      let missing = wanted.subtract(attempt.have);
      missing.bytes > 0;
      missing = wanted.subtract(attempt.have)
    ) {
      try {
        await transfer(supply, {
          checker,
          attempt,
          signal,
          missing,
          onKept,
          impatient: !presence.knowsPeers,
        })
      } catch (error) {
        if (!(error instanceof Starved)) throw error
        // A peer that has a piece, and chokes this node, may yet give it a turn.
        const isChoked = presence.swarm
          .peers()
          .some(({ isChoking, bitfield }) => isChoking && bitfield.some(Boolean))
        if (!isChoked || options.peerTimeoutMs !== undefined)
          throw await this.#starved(contents, presence, attempt, error.reason)
      }
    }
  }

  /** The files that are complete keep their names, and the others are named to the user. */
  async #starved(
    { space, metainfo, verifier, top }: Contents,
    presence: Presence,
    { have }: Attempt,
    reason: RootgetError,
  ): Promise<RootgetError> {
    await space.close()
    if (verifier.isInconsistent) return new VerificationError("the torrent's v1 and v2 hashes disagree")
    const lacking = space.files.filter(
      ({ placed, size }) => placed.isChosen && size > 0 && !have.covers(placed.range),
    )
    const names = lacking.slice(0, FILES_NAMED).map(({ placed }) => quoted(placed.path, 300))
    if (lacking.length > FILES_NAMED) names.push(`and ${lacking.length - FILES_NAMED} more`)
    const which = metainfo.isFolder && have.bytes > 0 ? `. Incomplete: ${names.join(', ')}` : ''
    const absent = this.options.seed && have.bytes === 0 ? `. None of it is at ${printable(top)}` : ''
    reason.message += which + absent + presence.hint
    return reason
  }

  #seeding(presence: Presence): Seeding {
    const path = this.#contents?.top ?? ''
    const [meter] = this.host.upload.meters
    return {
      ...{
        path,
        name: basename(path),
        urn: urnsOf(presence.hashes)[0] ?? '',
        size: this.#contents?.chosen.bytes ?? 0,
      },
      get uploadedBytes() {
        return meter?.total ?? 0
      },
      link: () => presence.link(),
      stop: presence.leave,
    }
  }
}
