import { basename, join, resolve } from 'node:path'
import type { Readable } from 'node:stream'
import { RunningDownload } from './download/download.js'
import { AnsweredHosts } from './download/sources/answered-hosts.js'
import { takeShortcut, type Shortcut } from './download/shortcut.js'
import type { Host } from './download/host.js'
import { Pipe } from './store/output/pipe.js'
import type { Torrents } from './download/torrent/torrents.js'
import type { Download, DownloadOptions, Seeding } from './download/types.js'
import type { Verification, VerifyOptions } from './download/verify-file.js'
import { formatMagnet } from './link/magnet.js'
import type { PlainFile } from './link/plain.js'
import { resolveTargets, type ResolveOptions } from './link/resolve.js'
import type { Target } from './link/target.js'
import { accessOver, type Access } from './net/access.js'
import type { FtpClient } from './net/ftp/client.js'
import type { HttpClient } from './net/http/client.js'
import type { Gateway } from './net/http/gateway.js'
import { swarmKeyIn } from './net/peer/key/text.js'
import type { PeerNetwork } from './net/peer/network.js'
import type { Content } from './store/served/local-file.js'
import { ServedFiles } from './store/served/served-files.js'
import { TreeCache } from './store/served/tree-cache.js'
import { WatchedFile } from './store/served/watched-file.js'
import { ignore, sharedAbort } from './util/async.js'
import { swallow } from './util/debug-log.js'
import { InterruptedError, messageOf, throwIfInterrupted, UsageError } from './util/errors.js'
import { checkKeys, checkKeysFor, checksumsIn } from './util/option-keys.js'
import { RateLimiter, SpeedMeter, type Flow } from './util/rate.js'
import { printable } from './util/text.js'
import { keepThreadPoolAwake } from './util/thread-pool.js'
import { newFingerprints, type Fingerprints } from './verify/hashing/fingerprints.js'
import { buildTree } from './verify/hashing/files.js'
import type { Root, VerifiedTree } from './verify/types.js'
import type { ClientOptions, SeedOptions } from './client-options.js'

export type { ClientOptions, SeedOptions }

interface FileToServe {
  readonly name: string
  readonly root: Root
  readonly size: number
  readonly upload: Flow
  /** Both are there if the file has just been hashed. */
  readonly tree?: VerifiedTree
  readonly fingerprints?: Fingerprints
}

const flowOf = (limiter: RateLimiter, meter: SpeedMeter): Flow => ({ limiters: [limiter], meters: [meter] })

function swarmKeyOf({ swarmKey, http }: ClientOptions): string | undefined {
  if (swarmKey === undefined) return undefined
  if (http === undefined) return swarmKeyIn(swarmKey, 'swarmKey')
  throw new UsageError('a swarm key cannot go with --http: the gateway would give the files to anyone')
}

/** One running node. It starts nothing until it is needed, and holds the process open until `close`. */
export class Client {
  /** @internal */
  readonly servedFiles = new ServedFiles()
  readonly #options: ClientOptions
  readonly #swarmKey: string | undefined
  readonly #stop = sharedAbort()
  readonly #limits: Record<'download' | 'upload', RateLimiter>
  readonly #received = new SpeedMeter()
  readonly #uploaded = new SpeedMeter()
  readonly #trees: TreeCache
  readonly #host: Host
  readonly #jobs = new Set<Promise<unknown>>()
  readonly #starting: {
    http?: Promise<HttpClient>
    ftp?: Promise<FtpClient>
    network?: Promise<PeerNetwork>
    gateway?: Promise<Gateway>
    torrents?: Promise<Torrents>
  } = {}
  #http: HttpClient | undefined
  #network: PeerNetwork | undefined
  #gateway: Gateway | undefined
  #closing: Promise<void> | undefined

  constructor(options: ClientOptions = {}) {
    checkKeys(options)
    keepThreadPoolAwake()
    this.#options = options
    this.#swarmKey = swarmKeyOf(options)
    this.#limits = {
      download: new RateLimiter(options.downloadLimit),
      upload: new RateLimiter(options.uploadLimit),
    }
    this.#trees = new TreeCache(options.state && join(resolve(options.state), 'trees'))
    this.#host = {
      servedFiles: this.servedFiles,
      signal: this.#stop.signal,
      download: flowOf(this.#limits.download, this.#received),
      upload: flowOf(this.#limits.upload, this.#uploaded),
      discovers: Boolean(options.lan || options.bootstrap?.length),
      isKeyed: this.#swarmKey !== undefined,
      hasGateway: options.http !== undefined,
      answeredHosts: new AnsweredHosts(),
      httpClient: () => this.httpClient(),
      ftpClient: () => this.ftpClient(),
      network: () => this.network(),
      torrents: () => this.#torrents(),
      listen: async (withPeers) =>
        void (await Promise.all([withPeers && this.network(), this.#startGateway()])),
      loadedHttpClient: () => this.#http,
      keep: (path, { name, tree, upload }) =>
        this.#serve(path, { name, root: tree.root, size: tree.size, tree, upload }),
    }
  }

  /** The gateway's address, once it listens. It ends in a slash. */
  get gatewayUrl(): string | undefined {
    return this.#gateway?.url
  }

  /** @internal */
  get isKeyed(): boolean {
    return this.#host.isKeyed
  }

  /** Starts to take calls from peers, and the gateway. Seeding does so by itself. */
  async listen(): Promise<void> {
    await this.#host.listen(true)
    await (await this.network()).settled()
  }

  /** Where peers can reach this node, once it listens. */
  addresses(): string[] {
    return this.#network?.addresses() ?? []
  }

  /** Reads links, URNs, URLs and Metalinks. All describe one file, unless one of them lists several. */
  async resolve(inputs: string | readonly string[], options: ResolveOptions = {}): Promise<Target[]> {
    return resolveTargets([inputs].flat(), {
      ...options,
      checksums: checksumsIn(options),
      isKeyed: this.#host.isKeyed,
      access: accessOver(this.#options.access, options.access),
      http: () => this.httpClient(),
      ftp: () => this.ftpClient(),
    })
  }

  /** Downloads to a file. */
  download(target: Target, options: DownloadOptions = {}): Download {
    this.#refuseOtherKey(options)
    checkKeysFor(target, options)
    return this.#track(new RunningDownload(target, options, this.#host))
  }

  /** Gives the verified bytes in order. `done` settles once the last has been read, and a failure also destroys the stream. */
  stream(target: Target, options: DownloadOptions = {}): Download & { readonly readable: Readable } {
    this.#refuseOtherKey(options)
    checkKeysFor(target, options)
    const stop = sharedAbort()
    const pipe = new Pipe(options.range, stop.signal)
    const job = this.#track(new RunningDownload(target, options, this.#host, { pipe, stop }))
    const { readable } = pipe
    readable
      .on('error', ignore)
      .once('close', () => readable.readableEnded || job.fail(new InterruptedError()))
    job.done.catch((error: Error) => readable.destroy(error))
    return Object.assign(job, { readable })
  }

  /** Checks a local file, and finds its damaged ranges. */
  async verify(path: string, target: Target, options: VerifyOptions = {}): Promise<Verification> {
    this.#refuseOtherKey(options)
    checkKeysFor(target, options)
    return (await import('./download/verify-file.js')).verifyFile(path, target, options, this.#host)
  }

  /** Hashes a file, and serves it where it is. */
  async seed(path: string, options: SeedOptions = {}): Promise<Seeding> {
    this.#refuseOtherKey(options)
    const { name = basename(path), known } = options
    const listening = this.listen()
    listening.catch(swallow)
    const file = { name, upload: this.#host.upload }
    if (known) return this.#serve(resolve(path), { ...file, root: known.root, size: known.size }, listening)
    const fingerprints = newFingerprints()
    const tree = await buildTree(path, { ...options, fingerprints })
    const { root, size } = tree
    return this.#serve(resolve(path), { ...file, root, size, tree, fingerprints }, listening)
  }

  /** A link to a file, with this node's addresses and gateway. */
  link(file: { urn: string; size?: number; name?: string; folder?: string }): string {
    const mirrors = this.#gateway ? [this.#gateway.urlOf({ urn: file.urn, name: file.name ?? 'file' })] : []
    return formatMagnet({ ...file, peers: this.addresses(), mirrors })
  }

  /** Bytes a second; 0 lifts a limit. */
  setLimits({ download, upload }: { download?: number; upload?: number }): void {
    this.#limits.download.rate = download ?? this.#limits.download.rate
    this.#limits.upload.rate = upload ?? this.#limits.upload.rate
  }

  totals(): { receivedBytes: number; uploadedBytes: number; speed: number; uploadSpeed: number } {
    const [received, uploaded] = [this.#received, this.#uploaded]
    return {
      receivedBytes: received.total,
      uploadedBytes: uploaded.total,
      speed: received.speed,
      uploadSpeed: uploaded.speed,
    }
  }

  /** Interrupts the downloads, which keep their progress, and stops serving. */
  close(): Promise<void> {
    this.#closing ??= this.#close()
    return this.#closing
  }

  /** @internal Nothing if the file has to be resolved and downloaded in the usual way. */
  shortcut(file: PlainFile): Promise<Shortcut | undefined> {
    return takeShortcut(file, this.#host)
  }

  /** @internal What to call a receiver: a peer by its host and the end of its id. */
  nameOf(receiver: string): string {
    const host = this.#network?.hostOf(receiver)
    return host ? `${host} (peer ${receiver.slice(-6)})` : receiver
  }

  /** @internal Its limits and meters, and the signal of its closing. */
  get traffic(): Pick<Host, 'download' | 'upload' | 'signal' | 'discovers'> {
    return this.#host
  }

  /** @internal */
  get access(): Access | undefined {
    return this.#options.access
  }

  /** @internal Drops the kept tree of a file that is no longer held. */
  forget(urn: string): Promise<void> {
    return this.#trees.forget(urn)
  }

  /** @internal */
  async httpClient(): Promise<HttpClient> {
    throwIfInterrupted(this.#stop.signal)
    this.#starting.http ??= import('./net/http/client.js').then(({ HttpClient }) => {
      this.#http = new HttpClient(this.#options)
      return this.#http
    })
    return this.#starting.http
  }

  /** @internal */
  async ftpClient(): Promise<FtpClient> {
    throwIfInterrupted(this.#stop.signal)
    this.#starting.ftp ??= import('./net/ftp/client.js').then(({ FtpClient }) => new FtpClient(this.#options))
    return this.#starting.ftp
  }

  /** @internal */
  async network(): Promise<PeerNetwork> {
    throwIfInterrupted(this.#stop.signal)
    const { state, identityFolder: folder = state } = this.#options
    this.#starting.network ??= import('./net/peer/network.js').then(async ({ PeerNetwork }) => {
      this.#network = await PeerNetwork.start({
        ...this.#options,
        servedFiles: this.#options.dialOnly ? new ServedFiles() : this.servedFiles,
        identityPath: folder && join(folder, 'identity.key'),
        portsPath: folder && join(folder, 'ports.json'),
        swarmKey: this.#swarmKey,
      })
      return this.#network
    })
    return this.#starting.network
  }

  async #torrents(): Promise<Torrents> {
    throwIfInterrupted(this.#stop.signal)
    this.#starting.torrents ??= import('./download/torrent/torrents.js').then(({ Torrents }) =>
      Torrents.start(this.#options),
    )
    return this.#starting.torrents
  }

  async #startGateway(): Promise<void> {
    throwIfInterrupted(this.#stop.signal)
    const { http, isOwner } = this.#options
    if (http === undefined) return
    this.#starting.gateway ??= import('./net/http/gateway.js').then(({ startGateway }) =>
      startGateway(this.servedFiles, http, isOwner),
    )
    this.#gateway = await this.#starting.gateway
  }

  /** A key among one file's options would be lost, and the file served to anyone. */
  #refuseOtherKey(options: object): void {
    const { swarmKey }: Pick<ClientOptions, 'swarmKey'> = options
    if (swarmKey !== undefined && swarmKey !== this.#options.swarmKey)
      throw new UsageError('swarmKey is for the whole node: give it to new Client')
  }

  #track(job: RunningDownload): RunningDownload {
    const ended: Promise<unknown> = job.done.catch(swallow).then(() => this.#jobs.delete(ended))
    this.#jobs.add(ended)
    return job
  }

  async #serve(
    path: string,
    { name, root, size, tree, fingerprints, upload }: FileToServe,
    listening = this.listen(),
  ): Promise<Seeding> {
    await Promise.all([tree && this.#trees.put(tree), listening])
    const meter = new SpeedMeter()
    const file = new WatchedFile(root, name, { limiters: upload.limiters, meters: [meter, ...upload.meters] })
    const useTree: Content['useTree'] = (use) => this.#trees.use({ root, size, path }, use)
    file.setContent({ size, paths: [path], fingerprints, useTree }, [{ start: 0, end: size }])
    file.update({ hasTree: true })
    file.onSent = this.#options.onSent
    file.onDamage = () => {
      file.onDamage = ignore
      this.#options.onNote?.(printable(`${path} has changed on disk: what no longer matches is not served`))
    }
    const withdraw = this.servedFiles.add(file)
    const { urn } = root
    return {
      ...{ path, name, urn, size },
      get uploadedBytes() {
        return meter.total
      },
      link: () => this.link({ urn, size, name }),
      stop() {
        withdraw()
        file.setContent(undefined)
        return Promise.resolve()
      },
    }
  }

  async #close(): Promise<void> {
    this.#stop.abort()
    await Promise.all(this.#jobs)
    const { http, ftp, network, gateway, torrents } = this.#starting
    // Trackers are told goodbye over HTTP.
    await torrents?.then((started) => started.stop()).catch(swallow)
    await Promise.allSettled([
      http?.then((client) => client.close()),
      ftp?.then((client) => client.close()),
      http?.then((client) =>
        client.saveCookies().catch((error: unknown) => this.#options.onNote?.(messageOf(error))),
      ),
      network?.then((started) => started.stop()),
      gateway?.then((started) => started.close()),
    ])
    await this.#trees.close()
  }
}
