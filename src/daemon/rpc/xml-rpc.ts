// XML-RPC, as a translation to and from the JSON-RPC that the dispatcher speaks.
import { FormatError, messageOf } from '../../util/errors.js'
import { quoted } from '../../util/text.js'
import { MiB } from '../../util/units.js'
import { escapeXml, parseXml, type XmlElement } from '../../util/xml.js'
import type { Dispatcher } from './dispatcher.js'

/** Less than for JSON: the whole of it is parsed before the secret can be checked, and XML is slow. */
export const MAX_XML_REQUEST_BYTES = 2 * MiB

const fail = (why: string): FormatError => new FormatError(`that is no XML-RPC call: ${why}`)

const childrenNamed = (parent: XmlElement | undefined, name: string): XmlElement[] =>
  parent?.children.filter((child) => child.name === name) ?? []

function only(parent: XmlElement, name: string): XmlElement {
  const [child, other] = childrenNamed(parent, name)
  if (!child || other) throw fail(`a ${parent.name} must hold one ${name}`)
  return child
}

function valueOf(value: XmlElement): unknown {
  const [typed] = value.children
  if (!typed) return value.untrimmed
  const { name, text } = typed
  switch (name) {
    case 'string':
      return typed.untrimmed
    case 'base64':
      return text.replace(/\s/g, '')
    case 'int':
    case 'i4':
    case 'i8':
    case 'double':
      if (text !== '' && Number.isFinite(Number(text))) return Number(text)
      throw fail(`${quoted(text)} is no number`)
    case 'boolean':
      if (text === '0' || text === '1') return text === '1'
      throw fail('a boolean is 0 or 1')
    case 'nil':
      return null
    case 'array':
      return childrenNamed(only(typed, 'data'), 'value').map(valueOf)
    case 'struct':
      return Object.fromEntries(
        childrenNamed(typed, 'member').map((each) => [only(each, 'name').text, valueOf(only(each, 'value'))]),
      )
    default:
      throw fail(`no method takes a ${quoted(name)}`)
  }
}

export function parseCall(text: string): { method: string; params: unknown[] } {
  const call = parseXml(text, fail)
  if (call.name !== 'methodCall') throw fail('its root is not methodCall')
  const params = childrenNamed(childrenNamed(call, 'params')[0], 'param')
  return { method: only(call, 'methodName').text, params: params.map((each) => valueOf(only(each, 'value'))) }
}

/** XML has no way to write most control characters, and would read a carriage return as a line feed. */
const xmlText = (text: string): string =>
  escapeXml(text)
    .replaceAll('\r', '&#13;')
    .replace(/[^\t\n\x20-\ud7ff\ue000-\ufffd\u{10000}-\u{10ffff}]/gu, '\ufffd')

function typedXml(value: unknown): string {
  if (typeof value === 'boolean') return `<boolean>${Number(value)}</boolean>`
  if (typeof value === 'number')
    return value === (value | 0) ? `<int>${value}</int>` : `<double>${value}</double>`
  if (Array.isArray(value)) return `<array><data>${value.map(valueXml).join('')}</data></array>`
  if (typeof value !== 'object' || value === null)
    return `<string>${typeof value === 'string' ? xmlText(value) : ''}</string>`
  const members = Object.entries(value).flatMap(([name, each]) =>
    each === undefined || each === null
      ? []
      : `<member><name>${xmlText(name)}</name>${valueXml(each)}</member>`,
  )
  return `<struct>${members.join('')}</struct>`
}

const valueXml = (value: unknown): string => `<value>${typedXml(value)}</value>`

const responseXml = (body: string): string => `<?xml version="1.0"?><methodResponse>${body}</methodResponse>`

interface Fault {
  code: number
  message: string
}

const faultStruct = ({ code, message }: Fault): object => ({ faultCode: code, faultString: message })

export const faultXml = (fault: Fault): string =>
  responseXml(`<fault>${valueXml(faultStruct(fault))}</fault>`)

/** Never rejects. A fault is a response like any other. */
export async function answerXml(rpc: Dispatcher, text: string, onLogin?: () => void): Promise<string> {
  let call: ReturnType<typeof parseCall>
  try {
    call = parseCall(text)
  } catch (error) {
    return faultXml({ code: -32700, message: messageOf(error) })
  }
  const { body } = await rpc.answer(JSON.stringify({ id: 0, ...call }), onLogin)
  const { result, error } = body as { result?: unknown; error?: Fault }
  if (error) return faultXml(error)
  const value =
    call.method === 'system.multicall'
      ? (result as (unknown[] | Fault)[]).map((each) => (Array.isArray(each) ? each : faultStruct(each)))
      : result
  return responseXml(`<params><param>${valueXml(value)}</param></params>`)
}
