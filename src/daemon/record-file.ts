import * as v from 'valibot'
import { swallow } from '../util/debug-log.js'
import { disk } from '../util/disk.js'
import { FormatError } from '../util/errors.js'
import type { Log } from './log.js'
import { NewerStateError, readRecord, writeRecord } from './state.js'

/** One stored record. Its writes happen in the order in which they were asked for. */
export class RecordFile<T extends object> {
  readonly #path: string
  readonly #schema: v.GenericSchema<unknown, T>
  #last: Promise<void> = Promise.resolve()

  constructor(path: string, schema: v.GenericSchema<unknown, T>) {
    this.#path = path
    this.#schema = schema
  }

  /** A damaged file is kept as `NAME.damaged` and reads as absent, so that it cannot keep the daemon down. */
  async read(log: Log): Promise<T | undefined> {
    try {
      return await readRecord(this.#path, (record) => v.parse(this.#schema, record))
    } catch (error) {
      if (!(error instanceof FormatError) || error instanceof NewerStateError) throw error
      log.error({ keptAs: `${this.#path}.damaged` }, error.message)
      await disk.rename(this.#path, `${this.#path}.damaged`).catch(swallow)
      return undefined
    }
  }

  write(record: object): Promise<void> {
    const write = (): Promise<void> => writeRecord(this.#path, record)
    this.#last = this.#last.then(write, write)
    return this.#last
  }
}
