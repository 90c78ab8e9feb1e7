// What the leaves of an index say: one record for each URN, with every name that the content has.
import { hash } from 'node:crypto'
import { ByteReader, sized, uint } from '../../store/holdings/bytes.js'
import { SEAL_BYTES } from '../../store/holdings/cipher.js'
import { MAX_LEAF_BYTES } from '../../store/holdings/nodes.js'

const VERSION = 1
/** A proof shows the length of a record, so records are padded to a multiple of this. */
const PADDING = 64
const MAX_RECORD_BYTES = MAX_LEAF_BYTES - SEAL_BYTES - PADDING

/** A file as an index lists it. It has no local path, since indexes are shared. */
export interface Entry {
  readonly urn: string
  readonly size: number
  /** Relative, with `/` between folders. */
  readonly name: string
}

/** Names that do not fit in a leaf are left out, and given to `onOverflow`. */
function encodeRecord({ urn, size }: Entry, names: string[], onOverflow?: (names: string[]) => void): Buffer {
  const parts = [uint(VERSION, 1), uint(size, 6), sized(Buffer.from(urn), 1)]
  let length = Buffer.concat(parts).length
  for (const [index, name] of names.entries()) {
    const part = sized(Buffer.from(name), 2)
    if (length + part.length > MAX_RECORD_BYTES) {
      onOverflow?.(names.slice(index))
      break
    }
    parts.push(part)
    length += part.length
  }
  // At least two zeros follow, which read as an empty name and end the list.
  return Buffer.concat(parts, PADDING * Math.ceil((length + 2) / PADDING))
}

export function decodeRecord(record: Uint8Array): Entry[] {
  const reader = new ByteReader(record, 'record')
  const version = reader.uint(1)
  if (version !== VERSION) reader.fail(`version ${version} is unknown`)
  const size = reader.uint(6)
  const urn = reader.sized(1).toString()
  const entries: Entry[] = []
  for (;;) {
    const name = reader.sized(2).toString()
    if (!name) return entries
    entries.push({ urn, size, name })
  }
}

/** The files that an index should list. Two files may have the same content, and even the same name. */
export class Contents {
  readonly #byUrn = new Map<string, Entry[]>()

  constructor(files: Iterable<Entry>) {
    for (const file of files) this.add(file)
  }

  urns(): string[] {
    return [...this.#byUrn.keys()]
  }

  has(urn: string): boolean {
    return this.#byUrn.has(urn)
  }

  namesOf(urn: string): Set<string> {
    return new Set(this.#byUrn.get(urn)?.map(({ name }) => name))
  }

  add(file: Entry): void {
    const same = this.#byUrn.get(file.urn)
    if (same) same.push(file)
    else this.#byUrn.set(file.urn, [file])
  }

  remove({ urn, name }: Entry): void {
    const same = this.#byUrn.get(urn) ?? []
    const index = same.findIndex((file) => file.name === name)
    if (index >= 0) same.splice(index, 1)
    if (same.length === 0) this.#byUrn.delete(urn)
  }

  record(urn: string, onOverflow?: (names: string[]) => void): Buffer | undefined {
    const file = this.#byUrn.get(urn)?.[0]
    return file && encodeRecord(file, [...this.namesOf(urn)].sort(), onOverflow)
  }

  /** Equal for equal contents, in whatever order they were added. */
  digest(): string {
    const lines = [...this.#byUrn.values()].flat().map(({ urn, size, name }) => `${urn} ${size} ${name}`)
    return hash('sha256', lines.sort().join('\0'))
  }
}
