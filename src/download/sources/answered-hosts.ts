// The servers that have lately answered any download of a node. The next file of a list then knows an outage from a typo.
import { OUTAGE_MS } from './patience.js'

const MAX_HOSTS = 1024

/** The scheme, host and port in a source's label. */
const serverIn = (label: string): string => label.split('/', 3).join('/')

export class AnsweredHosts {
  readonly #answeredAt = new Map<string, number>()

  add(label: string, now: number): void {
    if (this.#answeredAt.size >= MAX_HOSTS) this.#answeredAt.clear()
    this.#answeredAt.set(serverIn(label), now)
  }

  /** It forgets after one outage's time, so a server that is gone does not cost each file of a list that long. */
  has(label: string, now: number): boolean {
    return now - (this.#answeredAt.get(serverIn(label)) ?? -Infinity) < OUTAGE_MS
  }
}
