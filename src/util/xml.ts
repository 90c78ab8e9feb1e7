import { XMLParser, XMLValidator } from 'fast-xml-parser'
import { messageOf } from './errors.js'
import { quoted } from './text.js'

export interface XmlElement {
  readonly namespace: string
  /** Without its prefix. */
  readonly name: string
  readonly attributes: ReadonlyMap<string, string>
  readonly children: readonly XmlElement[]
  /** Trimmed. */
  readonly text: string
  readonly untrimmed: string
}

export const MAX_XML_DEPTH = 32
export const MAX_XML_TAGS = 500_000

/** fast-xml-parser's ordered form: one key names the node and holds its content, and `:@` its attributes. */
type Node = Record<string, unknown> & { ':@'?: Record<string, string> }

const ENTITIES: Record<string, string> = { amp: '&', lt: '<', gt: '>', quot: '"', apos: "'" }

const unescapeXml = (text: string): string =>
  text.replace(
    /&(?:(amp|lt|gt|quot|apos)|#(\d{1,7}|x[\da-fA-F]{1,6}));/g,
    (whole, name?: string, code?: string) => {
      if (name) return ENTITIES[name]!
      const point = Number(`0${code}`)
      return point <= 0x10ffff ? String.fromCodePoint(point) : whole
    },
  )

export const escapeXml = (text: string): string =>
  text.replace(
    /[&<>"]/g,
    (character) => `&${Object.keys(ENTITIES).find((name) => ENTITIES[name] === character)};`,
  )

const tagOf = (node: Node): string => Object.keys(node).find((key) => key !== ':@') ?? '#empty'
const isElement = (node: Node): boolean => !/^[#?]/.test(tagOf(node))

function textOf(node: Node): string {
  if (typeof node['#text'] === 'string') return unescapeXml(node['#text'])
  return (node['#cdata'] as { '#text'?: string }[] | undefined)?.[0]?.['#text'] ?? ''
}

function toElement(node: Node, inherited: (declaration: string) => string): XmlElement {
  const tag = tagOf(node)
  const content = node[tag] as Node[]
  const attributes = new Map(
    Object.entries(node[':@'] ?? {}).map(([key, value]) => [key.slice(1), unescapeXml(value)]),
  )
  const lookUp = (declaration: string): string => attributes.get(declaration) ?? inherited(declaration)
  const untrimmed = content.map(textOf).join('')
  const colon = tag.indexOf(':')
  return {
    namespace: lookUp(colon < 0 ? 'xmlns' : `xmlns:${tag.slice(0, colon)}`).trim(),
    name: tag.slice(colon + 1),
    attributes,
    children: content.filter(isElement).map((child) => toElement(child, lookUp)),
    text: untrimmed.trim(),
    untrimmed,
  }
}

/** The root element, with namespaces resolved. `fail` makes the error for a document that is refused. */
export function parseXml(text: string, fail: (why: string) => Error): XmlElement {
  if (/<!DOCTYPE\s+html|^\s*<html/i.test(text.slice(0, 1000))) throw fail('it is a web page')
  if (/<!(DOCTYPE|ENTITY)/i.test(text)) throw fail('it has a DTD, which is not allowed')
  for (let tags = 0, at = 0; (at = text.indexOf('<', at) + 1) > 0;) {
    if (++tags > MAX_XML_TAGS) throw fail(`it has more than ${MAX_XML_TAGS} tags`)
  }
  const document = text.trim()
  const verdict = XMLValidator.validate(document)
  if (verdict !== true) {
    const skippedLines = text.slice(0, text.length - text.trimStart().length).replace(/[^\n]/g, '').length
    const unclosed = /^(Unclosed tag|Invalid '\[)/.test(verdict.err.msg)
    const why = unclosed
      ? 'it ends too early'
      : `line ${verdict.err.line + skippedLines}: ${quoted(verdict.err.msg)}`
    throw fail(`it is not well-formed XML (${why})`)
  }
  let roots: Node[]
  try {
    const parser = new XMLParser({
      preserveOrder: true,
      ignoreAttributes: false,
      attributeNamePrefix: '@',
      cdataPropName: '#cdata',
      parseTagValue: false,
      trimValues: false,
      // Its own decoder leaves character references alone unless it also takes HTML's names.
      processEntities: false,
      maxNestedTags: MAX_XML_DEPTH,
    })
    roots = (parser.parse(document) as Node[]).filter(isElement)
  } catch (error) {
    throw fail(`its XML cannot be read: ${quoted(messageOf(error))}`)
  }
  if (roots.length !== 1) throw fail('it does not have exactly one root element')
  return toElement(roots[0]!, () => '')
}
