// The one owner of a download's state. Its steps tell it what happens, and its status follows from that.
import type { Target } from '../link/target.js'
import type { Pipe } from '../store/output/pipe.js'
import { deferred, sharedAbort } from '../util/async.js'
import { log, swallow } from '../util/debug-log.js'
import { InterruptedError, messageOf, UsageError } from '../util/errors.js'
import { lengthOf, RangeSet } from '../util/ranges.js'
import { narrowed, RateLimiter, SpeedMeter } from '../util/rate.js'
import type { Host } from './host.js'
import { reportProgress } from './progress.js'
import { Contacts } from './sources/contacts.js'
import { statusOf } from './sources/member.js'
import { changed, phaseShown, progressOf, type Change, type State } from './state.js'
import { Steps, type Events, type Known, type Outcome } from './steps.js'
import type { Download, DownloadOptions, DownloadResult, DownloadStatus, MapEntry } from './types.js'

/** Stops what is left of a download that has succeeded. One serves all, since an error is costly to make. */
const OVER = new InterruptedError('the download is over')

export class RunningDownload implements Download {
  readonly done: Promise<DownloadResult>
  readonly #target: Target
  readonly #options: DownloadOptions
  /** Its reason is why the download failed. */
  readonly #stop: AbortController
  readonly #contacts: Contacts
  readonly #limits: Record<'download' | 'upload', RateLimiter>
  readonly #received = new SpeedMeter()
  readonly #uploaded = new SpeedMeter()
  readonly #startedAt = performance.now()
  readonly #offNetwork = deferred<number | undefined>()
  #state: State = { phase: 'connecting' }
  #known: Known

  /** A pipe comes with the controller whose signal it was given. */
  constructor(
    target: Target,
    options: DownloadOptions,
    host: Host,
    to?: { pipe: Pipe; stop: AbortController },
  ) {
    this.#target = target
    this.#options = options
    this.#stop = to?.stop ?? sharedAbort()
    this.#known = { name: options.output ?? target.name, path: undefined, urn: target.root?.urn }
    this.#limits = {
      download: new RateLimiter(options.downloadLimit),
      upload: new RateLimiter(options.uploadLimit),
    }
    const { signal } = this.#stop
    const fail = (error: unknown): void => this.fail(error)
    this.#contacts = new Contacts(target, options, host, signal, fail)
    const narrow = {
      ...host,
      download: narrowed(host.download, this.#received, this.#limits.download),
      upload: narrowed(host.upload, this.#uploaded, this.#limits.upload),
    }
    const events: Events = {
      change: (change) => this.#change(change),
      learn: (known) => (this.#known = { ...this.#known, ...known }),
      fail,
    }
    const parts = [options, this.#contacts, signal, narrow, events] as const
    const run = async (): Promise<Outcome> => {
      const { torrent } = target
      if (!torrent)
        return to ? new Steps(target, ...parts).toPipe(to.pipe) : new Steps(target, ...parts).toFile()
      if (to) throw new UsageError('a torrent is saved in files, and cannot go to a pipe')
      const { TorrentSteps } = await import('./torrent/steps.js')
      return new TorrentSteps({ ...target, torrent }, ...parts).run()
    }
    this.done = this.#supervise(run, [options.signal, host.signal])
    this.done.catch(swallow)
  }

  /** Resolves once it has all of its bytes, with their count, or once it has failed. */
  get offNetwork(): Promise<number | undefined> {
    return this.#offNetwork.promise
  }

  status(): DownloadStatus {
    const phase = phaseShown(this.#state)
    const progress = progressOf(this.#state)
    const { verified, completedBytes = 0 } = progress ?? {}
    const stated = this.#options.range ? undefined : this.#target.size
    const size = progress && progress.window.end < Infinity ? lengthOf(progress.window) : stated
    const speed = phase === 'downloading' ? this.#received.speed : 0
    const isHashProven =
      phase === 'finishing' || phase === 'done' || (verified === 'segments' && completedBytes > 0)
    return {
      phase,
      ...this.#known,
      verified,
      size,
      completedBytes,
      speed,
      receivedBytes: this.#received.total,
      uploadedBytes: this.#uploaded.total,
      uploadSpeed: this.#uploaded.speed,
      secondsLeft: size !== undefined && speed > 0 ? (size - completedBytes) / speed : undefined,
      sources: this.#contacts.pool.members.map((member) =>
        statusOf(member, phase === 'done' || phase === 'failed', isHashProven),
      ),
    }
  }

  map(): MapEntry[] {
    const rest = progressOf(this.#state)?.have.clone() ?? new RangeSet()
    const entries = this.#contacts.pool.members.flatMap(({ record }, source) => {
      const { ranges } = rest.intersect(record.supplied)
      for (const range of ranges) rest.delete(range)
      return ranges.map((range) => ({ ...range, source }))
    })
    return [...entries, ...rest.ranges].sort((a, b) => a.start - b.start)
  }

  setLimits({ download, upload }: { download?: number; upload?: number }): void {
    this.#limits.download.rate = download ?? this.#limits.download.rate
    this.#limits.upload.rate = upload ?? this.#limits.upload.rate
  }

  /** Ends the download with this error, unless its file is being named already. */
  fail(error: unknown): void {
    this.#stop.abort(error)
  }

  #change(change: Change): void {
    this.#state = changed(this.#state, change)
    log('debug', 'download', () => `${this.#known.name ?? 'a download'}: ${this.#state.phase}`)
    if (change.type === 'failed') this.#offNetwork.resolve(undefined)
    if (change.type !== 'fetched') return
    this.#offNetwork.resolve(progressOf(this.#state)?.completedBytes)
    this.#report()
  }

  #report(): void {
    this.#options.onProgress?.(this.status())
  }

  async #supervise(
    run: () => Promise<Outcome>,
    signals: (AbortSignal | undefined)[],
  ): Promise<DownloadResult> {
    const stopReports = this.#options.onProgress && reportProgress(this.#contacts.pool, () => this.#report())
    const interrupt = (): void => {
      const stopped = signals.find((signal) => signal?.aborted)
      if (stopped) this.fail(new InterruptedError('interrupted', { cause: stopped.reason }))
    }
    for (const signal of signals) signal?.addEventListener('abort', interrupt)
    interrupt()
    try {
      // Callbacks must not run before the caller has this object.
      await Promise.resolve()
      const outcome = await run()
      this.#change({ type: 'done' })
      return this.#result(outcome)
    } catch (error) {
      this.fail(error)
      this.#change({ type: 'failed' })
      log(
        'error',
        'download',
        () => `${this.#known.name ?? 'a download'} failed: ${messageOf(this.#stop.signal.reason)}`,
      )
      throw this.#stop.signal.reason
    } finally {
      stopReports?.()
      this.#stop.abort(OVER)
      for (const signal of signals) signal?.removeEventListener('abort', interrupt)
      this.#report()
    }
  }

  #result(outcome: Outcome): DownloadResult {
    const { path, urn, size = 0, verified = 'none', sources, receivedBytes } = this.status()
    const seconds = (performance.now() - this.#startedAt) / 1000
    log('notice', 'download', () => `${path ?? 'a stream'} is complete: ${size} bytes, verified: ${verified}`)
    return { path, size, urn, verified, receivedBytes, seconds, sources, ...outcome }
  }
}
