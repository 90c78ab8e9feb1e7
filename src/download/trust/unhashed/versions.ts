// Follows each source's validators: whether they are steady, vary from reply to reply, or show a new version.
import { hash } from 'node:crypto'
import type { Validators } from '../../../net/source.js'
import type { Member } from '../../sources/member.js'

const KINDS = ['etag', 'date'] as const
type Kind = (typeof KINDS)[number]

interface Known {
  /** The validators that have been the same in every reply that had them. */
  readonly steady: Map<Kind, string>
  readonly varying: Set<Kind>
  /** Some reply had none that was steady. */
  hasLapsed: boolean
}

const keyOf = (text: string): string => hash('sha256', text).slice(0, 16)

/** By its address; and by its host, since a link that is renewed may have another path. */
function keysOf({ source: { label } }: Member): string[] {
  const url = URL.parse(label)
  return [label, url ? `${url.protocol}//${url.host}` : label].map(keyOf)
}

export class Versions {
  readonly #saved: Readonly<Record<string, string>>
  readonly #known = new Map<Member, Known>()

  /** `saved` is from a checkpoint. */
  constructor(saved: Readonly<Record<string, string>> = {}) {
    this.#saved = saved
  }

  /** Takes note of a reply's validators, unless one that was steady differs: then it returns false. */
  fit(member: Member, validators: Validators = {}): boolean {
    const known = this.#of(member)
    const { steady, varying } = known
    // A date that is too fresh to vouch for anything still shows that the old one is gone.
    if ([...steady].some(([kind, value]) => (validators[kind] ?? value) !== value)) return false
    for (const kind of KINDS) {
      const value = kind === 'date' && validators.isDateFresh ? undefined : validators[kind]
      if (value !== undefined && !varying.has(kind)) steady.set(kind, value)
    }
    known.hasLapsed ||= ![...steady.keys()].some((kind) => validators[kind] !== undefined)
    return true
  }

  /** After a misfit, `replies` are the source's answers to being asked again. Says whether they show a new version. */
  showChange(member: Member, replies: readonly Validators[]): boolean {
    const known = this.#of(member)
    const varying: Kind[] = []
    for (const [kind, old] of known.steady) {
      const values = new Set(replies.map((reply) => reply[kind] ?? old))
      const isBeingWritten = kind === 'date' && replies.some(({ isDateFresh }) => isDateFresh)
      if (!values.has(old) && (values.size < 2 || isBeingWritten)) return true
      if (values.size > 1) varying.push(kind)
    }
    // If all is as it was now, the misfit was one server among others, and which validator it had is not known.
    for (const kind of varying.length > 0 ? varying : KINDS) {
      known.steady.delete(kind)
      known.varying.add(kind)
    }
    known.hasLapsed = true
    return false
  }

  /** A steady validator was in each of its replies. */
  vouchFor(member: Member): boolean {
    return !this.#of(member).hasLapsed
  }

  /** For a checkpoint. */
  toRecord(): Record<string, string> {
    const record = { ...this.#saved }
    for (const [member, { steady }] of [...this.#known].reverse()) {
      for (const key of keysOf(member)) record[key] = [...steady].map((pair) => pair.join(' ')).join('\n')
    }
    return record
  }

  #of(member: Member): Known {
    const known = this.#known.get(member) ?? {
      steady: this.#savedFor(member),
      varying: new Set(),
      hasLapsed: false,
    }
    this.#known.set(member, known)
    return known
  }

  #savedFor(member: Member): Map<Kind, string> {
    const lines =
      keysOf(member)
        .flatMap((key) => this.#saved[key] ?? [])[0]
        ?.split('\n') ?? []
    const steady = new Map<Kind, string>()
    for (const kind of KINDS) {
      const line = lines.find((each) => each.startsWith(`${kind} `))
      if (line) steady.set(kind, line.slice(kind.length + 1))
    }
    return steady
  }
}
