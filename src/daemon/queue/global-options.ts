import * as v from 'valibot'
import { DEFAULTS, type Settings } from '../../options/table.js'
import { layered, settingsOf, type Options } from '../../options/texts.js'
import { UNSET_LIMITS } from '../../options/topics/patience.js'
import type { Log } from '../log.js'
import { RecordFile } from '../record-file.js'

const map = v.record(v.string(), v.string())
const schema = v.object({ configured: map, changed: map })

/** What flags and the config file set, under what callers have changed since. */
export class GlobalOptions {
  readonly #file: RecordFile<v.InferOutput<typeof schema>>
  readonly #configured: Options
  #changed: Options = {}

  constructor(path: string, configured: Options) {
    this.#file = new RecordFile(path, schema)
    this.#configured = layered({}, configured)
  }

  /** A change outlives a restart, unless the flag or config line behind it has changed too: the later word stands. */
  async load(log: Log): Promise<void> {
    const { configured = {}, changed = {} } = (await this.#file.read(log)) ?? {}
    const [before, now] = [layered(UNSET_LIMITS, configured), layered(UNSET_LIMITS, this.#configured)]
    const standing = Object.entries(changed).filter(([name]) => before[name] === now[name])
    this.#changed = Object.fromEntries(standing)
    if (standing.length < Object.keys(changed).length) await this.change({})
  }

  get values(): Options {
    return layered(this.#configured, this.#changed)
  }

  get settings(): Settings & typeof DEFAULTS {
    return { ...DEFAULTS, ...settingsOf(this.values) }
  }

  change(options: Options): Promise<void> {
    this.#changed = { ...this.#changed, ...options }
    return this.#file.write({ configured: this.#configured, changed: this.#changed })
  }
}
