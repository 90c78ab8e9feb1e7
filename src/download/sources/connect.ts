// Turns a target's addresses into sources.
import type { Target } from '../../link/target.js'
import type { HttpClient } from '../../net/http/client.js'
import type { PeerNetwork } from '../../net/peer/network.js'
import type { TreeSource } from '../../net/source.js'
import { ignore } from '../../util/async.js'
import { printable } from '../../util/text.js'
import { localTreeFile, needsNoTree } from '../../verify/trees/tree-files.js'
import { SourcePool } from './source-pool.js'
import { TreeFinder } from '../trust/tree-finder.js'
import type { DownloadOptions } from '../types.js'

/** What a download needs of its node to reach sources. */
export interface Reach {
  /** A DHT or the LAN is on. */
  readonly discovers: boolean
  httpClient(): Promise<HttpClient>
  network(): Promise<PeerNetwork>
}

export const localTree = (path: string): TreeSource => ({
  label: printable(path),
  trees: () => [localTreeFile(path)],
})

/** The sources of one download, from when it first needs them until `signal` aborts. */
export class Sources {
  readonly sources: SourcePool
  /** Nothing without a root, or for a file that needs no tree. */
  readonly finder: TreeFinder | undefined
  #started = false

  constructor(
    private readonly target: Target,
    private readonly options: DownloadOptions,
    private readonly reach: Reach,
    signal: AbortSignal,
  ) {
    const { root, size } = target
    const {
      maxTries = 5,
      stallTimeoutMs: stallMs = 10_000,
      peerTimeoutMs = 30_000,
      onNote = ignore,
    } = options
    const discovers = reach.discovers && root !== undefined
    this.sources = new SourcePool({ signal, maxTries, stallMs, peerTimeoutMs, discovers, onNote })
    const wantsTree = root && !(size !== undefined && needsNoTree(root, size))
    this.finder = wantsTree ? new TreeFinder(root, size, this.sources) : undefined
    signal.addEventListener('abort', () => this.sources.close(), { once: true })
  }

  /** Mirrors never wait for libp2p to load. Peers join after them, so the sources have one order in every run. */
  start(withPeers: boolean, onFailure: (error: unknown) => void): void {
    if (this.#started) return
    this.#started = true
    const { sources } = this
    const mirrors = this.#addMirrors()
    for (const setUp of withPeers ? [mirrors, this.#addPeers(mirrors)] : [mirrors]) {
      sources.starting++
      void setUp.catch(onFailure).then(() => {
        sources.starting--
        sources.changed.notify()
      })
    }
  }

  async #addMirrors(): Promise<void> {
    const { target, sources, finder } = this
    const { headers, connectionsPerMirror: connections } = this.options
    const remote = target.trees.filter(({ url }) => /^https?:/i.test(url))
    for (const tree of target.trees)
      if (!remote.includes(tree)) finder?.search(localTree(tree.url), { named: true })
    if (target.mirrors.length + remote.length === 0) return
    const http = await this.reach.httpClient()
    for (const tree of remote) finder?.search(http.treeAt(tree, { headers }), { named: true })
    for (const mirror of target.mirrors) sources.add(http.mirror(mirror, { headers, connections }))
  }

  async #addPeers(after: Promise<void>): Promise<void> {
    const { target, sources } = this
    const { signal } = sources.options
    const [network] = await Promise.all([this.reach.network(), after])
    if (signal.aborted) return
    const leave = network.join(target.root!.urn, target.peers, (source) => sources.add(source))
    signal.addEventListener('abort', leave, { once: true })
  }
}
