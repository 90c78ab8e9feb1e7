import { once } from 'node:events'
import { basename } from 'node:path'
import { Client } from '../../client.js'
import type { Download, DownloadResult, Seeding } from '../../download/types.js'
import type { Target } from '../../link/target.js'
import { chooseTargets, downloadOptions, resolveOptions } from '../../options/engine.js'
import { DEFAULTS } from '../../options/table.js'
import { ignore } from '../../util/async.js'
import { swallow } from '../../util/debug-log.js'
import { InterruptedError, UsageError } from '../../util/errors.js'
import { sizeText } from '../../util/format.js'
import { printable } from '../../util/text.js'
import { clientOptions, interruptSignal, print, printJson, reportError, untilSeeded } from '../common.js'
import type { Flags as GetFlags } from '../common.js'
import { printHashLine } from '../hash.js'
import { Progress, resultLines, sourceLines } from './progress.js'
import { requestsOf, type Request } from './requests.js'

class Session {
  readonly seedings: Seeding[] = []
  /** Requests are resolved in their turn, and their files go to the front. */
  readonly #queue: (() => Promise<void>)[]
  readonly #running = new Set<Promise<void>>()

  constructor(
    private readonly client: Client,
    private readonly progress: Progress,
    requests: Request[],
  ) {
    this.#queue = requests.map((request) => () => this.#resolve(request)).reverse()
  }

  async run(concurrency: number): Promise<void> {
    while (this.#running.size > 0 || (this.#queue.length > 0 && !interruptSignal().aborted)) {
      while (this.#running.size < concurrency && this.#queue.length > 0 && !interruptSignal().aborted) {
        const task: Promise<void> = this.#queue.pop()!().finally(() => this.#running.delete(task))
        this.#running.add(task)
      }
      await Promise.race(this.#running)
    }
  }

  async #resolve({ inputs, flags }: Request): Promise<void> {
    try {
      const listed = await this.client.resolve(inputs, {
        ...resolveOptions(flags),
        signal: interruptSignal(),
      })
      const targets = chooseTargets(listed, flags)
      if (targets.length > 1 && flags.out !== undefined) {
        throw new UsageError(`-o is for one file, and the target lists ${targets.length}`)
      }
      this.#queue.push(...targets.map((target) => () => this.#fetch(target, flags)).reverse())
    } catch (error) {
      this.progress.print(() => reportError(error, { json: flags.json && flags.out !== '-' }))
    }
  }

  async #fetch(target: Target, flags: GetFlags): Promise<void> {
    const { client, progress } = this
    const onNote = (text: string): void => progress.say([text])
    const options = { ...downloadOptions(flags), signal: interruptSignal(), onNote }
    const piped = flags.out === '-'
    target.notes.forEach(onNote)
    const stream = piped ? client.stream(target, options) : undefined
    const download = stream ?? client.download(target, options)
    stream?.readable.pipe(process.stdout, { end: false })
    const announced = flags.seed ? this.#announce(download, flags) : undefined
    progress.downloads.add(download)
    try {
      const result = await download.done.finally(() => progress.downloads.delete(download))
      if (piped && process.stdout.writableNeedDrain) await once(process.stdout, 'drain').catch(swallow)
      if (result.seeding) this.seedings.push(result.seeding)
      await announced
      progress.say(resultLines(result))
      progress.print(() => printResult(result, flags))
    } catch (error) {
      const { path, completedBytes, verified, sources } = download.status()
      const keeps =
        path !== undefined &&
        completedBytes > 0 &&
        (verified === 'segments' || error instanceof InterruptedError)
      const lines = sourceLines(sources)
      if (lines.length > 0) progress.say(['sources:', ...lines])
      if (keeps)
        progress.say([
          `${sizeText(completedBytes)} of ${basename(path)} is kept: the same command carries on`,
        ])
      progress.print(() =>
        reportError(error, { json: flags.json && !piped, details: { path, completedBytes, sources } }),
      )
    }
  }

  /** Prints this node's link as soon as a peer that follows it would be answered. */
  async #announce(download: Download, { json }: GetFlags): Promise<void> {
    const { client } = this
    const offered = new Promise<void>((resolve) => {
      const unsubscribe = client.servedFiles.subscribe((urn) => urn === download.status().urn && resolve())
      void download.done.then(() => resolve(), ignore).then(unsubscribe)
    })
    try {
      await offered
      await client.listen()
    } catch {
      return
    }
    const { urn, size, path } = download.status()
    const link = client.link({ urn: urn!, size, name: basename(path!) })
    this.progress.print(() => (json ? printJson({ link }) : print(link)))
  }
}

function printResult({ seeding, ...result }: DownloadResult, { json, out, range }: GetFlags): void {
  const { path, urn } = result
  if (out === '-') return void (json && process.stderr.write(`${printable(JSON.stringify(result))}\n`))
  if (json) printJson({ ...result, link: seeding?.link() })
  else if (urn && !range) printHashLine(urn, path!)
  else print(printable(path!))
}

export async function get(targets: string[], given: GetFlags): Promise<void> {
  const seed = given.seed ?? (Boolean(given.seedTime) || given.seedRatio !== undefined)
  const flags = { ...given, seed }
  const requests = await requestsOf(targets, flags)
  const progress = new Progress(flags.quiet ?? false)
  const client = new Client({ ...clientOptions(flags), onNote: (text) => progress.say([text]) })
  try {
    const session = new Session(client, progress, requests)
    await session.run(flags.maxConcurrentDownloads ?? DEFAULTS.maxConcurrentDownloads)
    progress.stop()
    if (session.seedings.length === 0) return
    progress.say(['seeding: Ctrl-C stops'])
    const size = session.seedings.reduce((sum, seeding) => sum + seeding.size, 0)
    await untilSeeded(
      flags,
      () => ({ size, uploadedBytes: client.totals().uploadedBytes }),
      interruptSignal(),
    )
  } finally {
    progress.stop()
    await client.close()
  }
}
