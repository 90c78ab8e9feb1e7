import { ignore } from '../../util/async.js'
import { redactUrl } from '../../util/text.js'
import type { TreeFile } from '../../verify/types.js'
import {
  wrongSize,
  type Arrived,
  type Description,
  type FetchRequest,
  type Source,
  type SourceState,
} from '../source.js'

/** A mirror whose first reply has brought all of a small file. It never asks again. */
export class ArrivedSource implements Source {
  readonly kind = 'mirror'
  readonly label: string
  readonly state: SourceState

  constructor(
    url: URL,
    readonly arrived: Arrived,
  ) {
    this.label = redactUrl(url)
    this.state = { slots: 1, sequential: false, transport: url.protocol === 'https:' ? 'https' : 'http' }
  }

  subscribe(): () => void {
    return ignore
  }

  describe(): Promise<Description> {
    return Promise.resolve(this.arrived.description)
  }

  trees(): TreeFile[] {
    return []
  }

  async fetch({ range, size, sink, oneReply }: FetchRequest): Promise<void> {
    const { bytes, description } = this.arrived
    oneReply?.(description)
    const isBeyond = range.end > bytes.length && range.end < Infinity
    if ((size ?? bytes.length) !== bytes.length || isBeyond) throw wrongSize(bytes.length, size ?? range.end)
    const part = bytes.subarray(range.start, range.end)
    if (part.length > 0 && !sink.write(part)) await sink.drained()
  }

  close(): void {}
}
