// Turns a target's addresses into sources, and into places to look for its tree.
import { existsSync } from 'node:fs'
import type { Mirror, Target } from '../../link/target.js'
import type { FtpClient } from '../../net/ftp/client.js'
import type { Asking, HttpClient } from '../../net/http/client.js'
import type { PeerNetwork } from '../../net/peer/network.js'
import type { Source, TreeSource } from '../../net/source.js'
import { ignore } from '../../util/async.js'
import { NotFoundError, UsageError } from '../../util/errors.js'
import { printable } from '../../util/text.js'
import { isFtp, mayBeOneTime } from '../../util/url.js'
import { localTreeFile, needsNoTree } from '../../verify/trees/tree-files.js'
import type { Root } from '../../verify/types.js'
import { impliedRoot, mayHaveChain } from '../trust/chain/search.js'
import { mayBeSmall } from '../trust/small.js'
import { TreeFinder } from '../trust/tree-finder.js'
import type { DownloadOptions } from '../types.js'
import type { AnsweredHosts } from './answered-hosts.js'
import type { Member } from './member.js'
import { SourcePool } from './source-pool.js'

const PEER_TIMEOUT_MS = 30_000

/** What a download needs of its node to reach sources. */
export interface Reach {
  /** A DHT or the LAN is on. */
  readonly discovers: boolean
  /** The node has a swarm key, which each of its peers has proven. */
  readonly isKeyed: boolean
  readonly answeredHosts: AnsweredHosts
  ftpClient(): Promise<FtpClient>
  network(): Promise<PeerNetwork>
  httpClient(): Promise<HttpClient>
  /** The same, if it has been loaded. */
  loadedHttpClient(): HttpClient | undefined
}

interface Start {
  readonly withPeers: boolean
  /** A mirror's first request may ask for the whole file. */
  readonly fromStart?: boolean
  /** That request brings the file only if it is newer than this time. */
  readonly ifNewerThan?: number
}

const localTree = (path: string): TreeSource => ({
  label: printable(path),
  trees: () => [localTreeFile(path)],
})

/** The sources of one download, from when it first needs them until `signal` aborts. */
export class Contacts {
  readonly pool: SourcePool
  /** What peers are asked for, and what a tree is sought for: the target's root, or else its SHA-256. */
  readonly root: Root | undefined
  /** A request has gone out with a login that the node keeps. */
  usedLogin = false
  /** Called before that request. */
  onLogin: () => void = ignore
  #started = false
  #hasMirrors = false

  constructor(
    private readonly target: Target,
    private readonly options: DownloadOptions,
    private readonly reach: Reach,
    private readonly signal: AbortSignal,
    private readonly onFailure: (error: unknown) => void,
  ) {
    const { maxTries, stallTimeoutMs, retryWaitMs, lowestSpeed, hasBegun, peerTimeoutMs } = options
    this.root = target.root ?? impliedRoot(target, options)
    this.pool = new SourcePool({
      signal,
      maxTries,
      stallMs: stallTimeoutMs,
      retryWaitMs,
      lowestSpeed,
      hasBegun,
      limitsPeers: peerTimeoutMs !== undefined,
      peerTimeoutMs: peerTimeoutMs ?? PEER_TIMEOUT_MS,
      discovers: target.torrent !== undefined || (reach.discovers && this.root !== undefined),
      answeredHosts: reach.answeredHosts,
      onNote: options.onNote ?? ignore,
    })
    signal.addEventListener('abort', () => this.#close(), { once: true })
  }

  /** Peers may have the file, or it is to be seeded to them. */
  get withPeers(): boolean {
    const root = this.reach.isKeyed ? this.root : this.target.root
    return this.#knowsPeers || (root !== undefined && this.options.seed === true)
  }

  /** It may be small enough to come in one reply, from one mirror. */
  get isForOneRequest(): boolean {
    const { range, requireTree } = this.options
    return !range && !requireTree && !this.withPeers && mayBeSmall(this.target)
  }

  /** `fromStart`: no bytes of it are here. `mayBeCalled`: it has a part to offer, so peers may come to it. */
  connect({ fromStart, mayBeCalled = false }: { fromStart: boolean; mayBeCalled?: boolean }): void {
    const { mirrors, peers, root, size } = this.target
    this.pool.late.start()
    if (this.#started) return
    if (mirrors.length === 0 && !this.#knowsPeers && size !== 0 && !mayBeCalled) {
      throw peers.length > 0
        ? new UsageError(
            'peers can only be asked for a root: give the link, the URN or a SHA-256 checksum too',
          )
        : new NotFoundError(
            'there is nowhere to get the file from: give a mirror URL, --peer, --bootstrap or --lan',
          )
    }
    // A lone URL may be good for one request, unless a publisher has listed it beside a root.
    const [first] = mirrors
    const isLone =
      first !== undefined &&
      mirrors.length === 1 &&
      !this.#knowsPeers &&
      !(this.reach.isKeyed && this.withPeers) &&
      (first.typed === true || !root)
    const wantsAll = fromStart && !this.options.range
    const asksForAll = isLone
      ? wantsAll || mayBeOneTime(new URL(first.url))
      : wantsAll && this.isForOneRequest
    this.start({ withPeers: this.withPeers, fromStart: asksForAll })
  }

  /** Mirrors never wait for libp2p to load. Peers join after them, so the sources have one order in every run. */
  start(how: Start): void {
    if (this.#started) return
    this.#started = true
    const mirrors = this.#addMirrors(how)
    this.#await(mirrors)
    if (how.withPeers) this.#await(this.#addPeers(mirrors))
  }

  /** Starts to look for the tree, in those of `paths` that exist too. Nothing for a file that has no root, or needs no tree. */
  findTree(paths: readonly string[]): TreeFinder | undefined {
    const { size, trees } = this.target
    const { root } = this
    if (!root || (size !== undefined && needsNoTree(root, size))) return undefined
    const isOptional = !this.target.root && !this.options.requireTree
    // Each source is searched once, so a peer's turn comes when it has answered.
    const isAsked = (member: Member): boolean =>
      member.source.state.live ? member.record.hasAnswered : !isOptional || mayHaveChain(member)
    const finder = new TreeFinder(root, size, this.pool, isAsked)
    for (const path of paths) if (existsSync(path)) finder.search(localTree(path))
    for (const tree of trees) {
      if (/^https?:/i.test(tree.url)) this.#await(this.#searchAt(finder, tree))
      else finder.search(localTree(tree.url), { named: true })
    }
    return finder
  }

  /** A source for one more URL, which the caller adds to the pool or closes. */
  async sourceOf(mirror: Mirror): Promise<Source> {
    const { ftpUser: user, ftpPassword: password, connectionsPerMirror: connections } = this.options
    const { headers, access } = this.#asking
    return isFtp(mirror.url)
      ? (await this.reach.ftpClient()).mirror(mirror, { access, login: { user, password }, connections })
      : (await this.reach.httpClient()).mirror(mirror, { headers, access, connections, hasRoot: true })
  }

  get #knowsPeers(): boolean {
    return this.root !== undefined && (this.target.peers.length > 0 || this.reach.discovers)
  }

  get #asking(): Asking {
    const { headers, access } = this.options
    const onLogin = (): void => {
      this.usedLogin = true
      this.onLogin()
      access?.onLogin?.()
    }
    return { headers, access: { ...access, onLogin } }
  }

  #await(setUp: Promise<void>): void {
    this.pool.awaitSetUp(setUp.catch(this.onFailure))
  }

  async #searchAt(finder: TreeFinder, tree: Mirror): Promise<void> {
    const http = await this.reach.httpClient()
    finder.search(http.treeAt(tree, this.#asking), { named: true })
  }

  async #addMirrors({ fromStart = false, ifNewerThan }: Start): Promise<void> {
    const { mirrors, root } = this.target
    const { reach } = this
    const { ftpUser: user, ftpPassword: password, connectionsPerMirror: connections } = this.options
    const http = mirrors.some(({ url }) => !isFtp(url))
      ? (reach.loadedHttpClient() ?? (await reach.httpClient()))
      : undefined
    const ftp = mirrors.some(({ url }) => isFtp(url)) ? await reach.ftpClient() : undefined
    const { headers, access } = this.#asking
    this.#hasMirrors = true
    for (const [index, mirror] of mirrors.entries()) {
      const source = isFtp(mirror.url)
        ? ftp?.mirror(mirror, { access, login: { user, password }, connections })
        : http?.mirror(mirror, {
            headers,
            access,
            connections,
            fromStart: fromStart && index === 0,
            hasRoot: root !== undefined || this.options.requireTree,
          })
      if (ifNewerThan !== undefined) source?.askIfNewerThan?.(ifNewerThan)
      if (source) this.pool.add(source)
    }
  }

  async #addPeers(after: Promise<void>): Promise<void> {
    const { peers } = this.target
    const { root } = this
    const [network] = await Promise.all([this.reach.network(), after])
    if (this.signal.aborted || !root) return
    const leave = network.join(root.urn, peers, (source) => this.pool.add(source))
    this.signal.addEventListener('abort', leave, { once: true })
  }

  #close(): void {
    this.pool.close()
    if (this.#hasMirrors) return
    // A reply may have been kept when a mirror's URL was resolved.
    for (const mirror of this.target.mirrors) this.reach.loadedHttpClient()?.forget(mirror, this.#asking)
  }
}
