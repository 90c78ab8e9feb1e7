// Generated from messages.proto by scripts/build-messages.js. Do not edit.
/* eslint-disable */
import {
  decodeMessage,
  encodeMessage,
  enumeration,
  MaxLengthError,
  message,
  streamMessage,
} from 'protons-runtime'
import type { Codec, DecodeOptions } from 'protons-runtime'
import type { Uint8ArrayList } from 'uint8arraylist'

export interface Range {
  start: number
  end: number
}

export namespace Range {
  let _codec: Codec<Range>

  export const codec = (): Codec<Range> => {
    if (_codec == null) {
      _codec = message<Range>(
        (obj, w, opts = {}) => {
          if (opts.lengthDelimited !== false) {
            w.fork()
          }

          if (obj.start != null && obj.start !== 0) {
            w.uint32(8)
            w.uint64Number(obj.start)
          }

          if (obj.end != null && obj.end !== 0) {
            w.uint32(16)
            w.uint64Number(obj.end)
          }

          if (opts.lengthDelimited !== false) {
            w.ldelim()
          }
        },
        (reader, length, opts = {}) => {
          const obj: any = {
            start: 0,
            end: 0,
          }

          const end = length == null ? reader.len : reader.pos + length

          while (reader.pos < end) {
            const tag = reader.uint32()

            switch (tag >>> 3) {
              case 1: {
                obj.start = reader.uint64Number()
                break
              }
              case 2: {
                obj.end = reader.uint64Number()
                break
              }
              default: {
                reader.skipType(tag & 7)
                break
              }
            }
          }

          return obj
        },
        function* (reader, length, prefix, opts = {}) {
          const end = length == null ? reader.len : reader.pos + length

          while (reader.pos < end) {
            const tag = reader.uint32()

            switch (tag >>> 3) {
              case 1: {
                yield {
                  field: `${prefix}.start`,
                  value: reader.uint64Number(),
                }
                break
              }
              case 2: {
                yield {
                  field: `${prefix}.end`,
                  value: reader.uint64Number(),
                }
                break
              }
              default: {
                reader.skipType(tag & 7)
                break
              }
            }
          }
        },
      )
    }

    return _codec
  }

  export interface RangeStartFieldEvent {
    field: '$.start'
    value: number
  }

  export interface RangeEndFieldEvent {
    field: '$.end'
    value: number
  }

  export function encode(obj: Partial<Range>): Uint8Array<ArrayBuffer> {
    return encodeMessage(obj, Range.codec())
  }

  export function decode(buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<Range>): Range {
    return decodeMessage(buf, Range.codec(), opts)
  }

  export function stream(
    buf: Uint8Array | Uint8ArrayList,
    opts?: DecodeOptions<Range>,
  ): Generator<RangeStartFieldEvent | RangeEndFieldEvent> {
    return streamMessage(buf, Range.codec(), opts)
  }
}

export interface Hello {
  key: Uint8Array<ArrayBuffer>
  proof: Uint8Array<ArrayBuffer>
  addresses: string[]
}

export namespace Hello {
  let _codec: Codec<Hello>

  export const codec = (): Codec<Hello> => {
    if (_codec == null) {
      _codec = message<Hello>(
        (obj, w, opts = {}) => {
          if (opts.lengthDelimited !== false) {
            w.fork()
          }

          if (obj.key != null && obj.key.byteLength > 0) {
            w.uint32(10)
            w.bytes(obj.key)
          }

          if (obj.proof != null && obj.proof.byteLength > 0) {
            w.uint32(18)
            w.bytes(obj.proof)
          }

          if (obj.addresses != null && obj.addresses.length > 0) {
            for (const value of obj.addresses) {
              w.uint32(26)
              w.string(value)
            }
          }

          if (opts.lengthDelimited !== false) {
            w.ldelim()
          }
        },
        (reader, length, opts = {}) => {
          const obj: any = {
            key: new Uint8Array(0),
            proof: new Uint8Array(0),
            addresses: [],
          }

          const end = length == null ? reader.len : reader.pos + length

          while (reader.pos < end) {
            const tag = reader.uint32()

            switch (tag >>> 3) {
              case 1: {
                obj.key = reader.bytes()
                break
              }
              case 2: {
                obj.proof = reader.bytes()
                break
              }
              case 3: {
                if (opts.limits?.addresses != null && obj.addresses.length === opts.limits.addresses) {
                  throw new MaxLengthError('Decode error - repeated field "addresses" had too many elements')
                }

                if (obj.addresses.length === 16) {
                  throw new MaxLengthError('Decode error - repeated field "addresses" had too many elements')
                }

                obj.addresses.push(reader.string())
                break
              }
              default: {
                reader.skipType(tag & 7)
                break
              }
            }
          }

          return obj
        },
        function* (reader, length, prefix, opts = {}) {
          const obj = {
            addresses: 16,
          }

          const end = length == null ? reader.len : reader.pos + length

          while (reader.pos < end) {
            const tag = reader.uint32()

            switch (tag >>> 3) {
              case 1: {
                yield {
                  field: `${prefix}.key`,
                  value: reader.bytes(),
                }
                break
              }
              case 2: {
                yield {
                  field: `${prefix}.proof`,
                  value: reader.bytes(),
                }
                break
              }
              case 3: {
                if (opts.limits?.addresses != null && obj.addresses === opts.limits.addresses) {
                  throw new MaxLengthError(
                    'Streaming decode error - repeated field "addresses" had too many elements',
                  )
                }

                if (obj.addresses === 16) {
                  throw new MaxLengthError(
                    'Streaming decode error - repeated field "addresses" had too many elements',
                  )
                }

                yield {
                  field: `${prefix}.addresses[]`,
                  index: obj.addresses,
                  value: reader.string(),
                }

                obj.addresses++

                break
              }
              default: {
                reader.skipType(tag & 7)
                break
              }
            }
          }
        },
      )
    }

    return _codec
  }

  export interface HelloKeyFieldEvent {
    field: '$.key'
    value: Uint8Array<ArrayBuffer>
  }

  export interface HelloProofFieldEvent {
    field: '$.proof'
    value: Uint8Array<ArrayBuffer>
  }

  export interface HelloAddressesFieldEvent {
    field: '$.addresses[]'
    index: number
    value: string
  }

  export function encode(obj: Partial<Hello>): Uint8Array<ArrayBuffer> {
    return encodeMessage(obj, Hello.codec())
  }

  export function decode(buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<Hello>): Hello {
    return decodeMessage(buf, Hello.codec(), opts)
  }

  export function stream(
    buf: Uint8Array | Uint8ArrayList,
    opts?: DecodeOptions<Hello>,
  ): Generator<HelloKeyFieldEvent | HelloProofFieldEvent | HelloAddressesFieldEvent> {
    return streamMessage(buf, Hello.codec(), opts)
  }
}

export interface Request {
  hello?: Hello
  ticket?: Uint8Array<ArrayBuffer>
  id: number
  range?: Range
  cancel: boolean
}

export namespace Request {
  let _codec: Codec<Request>

  export const codec = (): Codec<Request> => {
    if (_codec == null) {
      _codec = message<Request>(
        (obj, w, opts = {}) => {
          if (opts.lengthDelimited !== false) {
            w.fork()
          }

          if (obj.hello != null) {
            w.uint32(10)
            Hello.codec().encode(obj.hello, w)
          }

          if (obj.ticket != null) {
            w.uint32(18)
            w.bytes(obj.ticket)
          }

          if (obj.id != null && obj.id !== 0) {
            w.uint32(24)
            w.uint32(obj.id)
          }

          if (obj.range != null) {
            w.uint32(34)
            Range.codec().encode(obj.range, w)
          }

          if (obj.cancel != null && obj.cancel !== false) {
            w.uint32(40)
            w.bool(obj.cancel)
          }

          if (opts.lengthDelimited !== false) {
            w.ldelim()
          }
        },
        (reader, length, opts = {}) => {
          const obj: any = {
            id: 0,
            cancel: false,
          }

          const end = length == null ? reader.len : reader.pos + length

          while (reader.pos < end) {
            const tag = reader.uint32()

            switch (tag >>> 3) {
              case 1: {
                obj.hello = Hello.codec().decode(reader, reader.uint32(), {
                  limits: opts.limits?.hello,
                })
                break
              }
              case 2: {
                obj.ticket = reader.bytes()
                break
              }
              case 3: {
                obj.id = reader.uint32()
                break
              }
              case 4: {
                obj.range = Range.codec().decode(reader, reader.uint32(), {
                  limits: opts.limits?.range,
                })
                break
              }
              case 5: {
                obj.cancel = reader.bool()
                break
              }
              default: {
                reader.skipType(tag & 7)
                break
              }
            }
          }

          return obj
        },
        function* (reader, length, prefix, opts = {}) {
          const end = length == null ? reader.len : reader.pos + length

          while (reader.pos < end) {
            const tag = reader.uint32()

            switch (tag >>> 3) {
              case 1: {
                yield* Hello.codec().stream(reader, reader.uint32(), `${prefix}.hello`, {
                  limits: opts.limits?.hello,
                })

                break
              }
              case 2: {
                yield {
                  field: `${prefix}.ticket`,
                  value: reader.bytes(),
                }
                break
              }
              case 3: {
                yield {
                  field: `${prefix}.id`,
                  value: reader.uint32(),
                }
                break
              }
              case 4: {
                yield* Range.codec().stream(reader, reader.uint32(), `${prefix}.range`, {
                  limits: opts.limits?.range,
                })

                break
              }
              case 5: {
                yield {
                  field: `${prefix}.cancel`,
                  value: reader.bool(),
                }
                break
              }
              default: {
                reader.skipType(tag & 7)
                break
              }
            }
          }
        },
      )
    }

    return _codec
  }

  export interface RequestHelloKeyFieldEvent {
    field: '$.hello.key'
    value: Uint8Array<ArrayBuffer>
  }

  export interface RequestHelloProofFieldEvent {
    field: '$.hello.proof'
    value: Uint8Array<ArrayBuffer>
  }

  export interface RequestHelloAddressesFieldEvent {
    field: '$.hello.addresses[]'
    index: number
    value: string
  }

  export interface RequestTicketFieldEvent {
    field: '$.ticket'
    value: Uint8Array<ArrayBuffer>
  }

  export interface RequestIdFieldEvent {
    field: '$.id'
    value: number
  }

  export interface RequestRangeStartFieldEvent {
    field: '$.range.start'
    value: number
  }

  export interface RequestRangeEndFieldEvent {
    field: '$.range.end'
    value: number
  }

  export interface RequestCancelFieldEvent {
    field: '$.cancel'
    value: boolean
  }

  export function encode(obj: Partial<Request>): Uint8Array<ArrayBuffer> {
    return encodeMessage(obj, Request.codec())
  }

  export function decode(buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<Request>): Request {
    return decodeMessage(buf, Request.codec(), opts)
  }

  export function stream(
    buf: Uint8Array | Uint8ArrayList,
    opts?: DecodeOptions<Request>,
  ): Generator<
    | RequestHelloKeyFieldEvent
    | RequestHelloProofFieldEvent
    | RequestHelloAddressesFieldEvent
    | RequestTicketFieldEvent
    | RequestIdFieldEvent
    | RequestRangeStartFieldEvent
    | RequestRangeEndFieldEvent
    | RequestCancelFieldEvent
  > {
    return streamMessage(buf, Request.codec(), opts)
  }
}

export interface Welcome {
  proof: Uint8Array<ArrayBuffer>
  name: string
  ticket: Uint8Array<ArrayBuffer>
  lanePort: number
  addresses: string[]
  extraLanes: number
}

export namespace Welcome {
  let _codec: Codec<Welcome>

  export const codec = (): Codec<Welcome> => {
    if (_codec == null) {
      _codec = message<Welcome>(
        (obj, w, opts = {}) => {
          if (opts.lengthDelimited !== false) {
            w.fork()
          }

          if (obj.proof != null && obj.proof.byteLength > 0) {
            w.uint32(10)
            w.bytes(obj.proof)
          }

          if (obj.name != null && obj.name !== '') {
            w.uint32(18)
            w.string(obj.name)
          }

          if (obj.ticket != null && obj.ticket.byteLength > 0) {
            w.uint32(26)
            w.bytes(obj.ticket)
          }

          if (obj.lanePort != null && obj.lanePort !== 0) {
            w.uint32(32)
            w.uint32(obj.lanePort)
          }

          if (obj.addresses != null && obj.addresses.length > 0) {
            for (const value of obj.addresses) {
              w.uint32(42)
              w.string(value)
            }
          }

          if (obj.extraLanes != null && obj.extraLanes !== 0) {
            w.uint32(48)
            w.uint32(obj.extraLanes)
          }

          if (opts.lengthDelimited !== false) {
            w.ldelim()
          }
        },
        (reader, length, opts = {}) => {
          const obj: any = {
            proof: new Uint8Array(0),
            name: '',
            ticket: new Uint8Array(0),
            lanePort: 0,
            addresses: [],
            extraLanes: 0,
          }

          const end = length == null ? reader.len : reader.pos + length

          while (reader.pos < end) {
            const tag = reader.uint32()

            switch (tag >>> 3) {
              case 1: {
                obj.proof = reader.bytes()
                break
              }
              case 2: {
                obj.name = reader.string()
                break
              }
              case 3: {
                obj.ticket = reader.bytes()
                break
              }
              case 4: {
                obj.lanePort = reader.uint32()
                break
              }
              case 5: {
                if (opts.limits?.addresses != null && obj.addresses.length === opts.limits.addresses) {
                  throw new MaxLengthError('Decode error - repeated field "addresses" had too many elements')
                }

                if (obj.addresses.length === 16) {
                  throw new MaxLengthError('Decode error - repeated field "addresses" had too many elements')
                }

                obj.addresses.push(reader.string())
                break
              }
              case 6: {
                obj.extraLanes = reader.uint32()
                break
              }
              default: {
                reader.skipType(tag & 7)
                break
              }
            }
          }

          return obj
        },
        function* (reader, length, prefix, opts = {}) {
          const obj = {
            addresses: 16,
          }

          const end = length == null ? reader.len : reader.pos + length

          while (reader.pos < end) {
            const tag = reader.uint32()

            switch (tag >>> 3) {
              case 1: {
                yield {
                  field: `${prefix}.proof`,
                  value: reader.bytes(),
                }
                break
              }
              case 2: {
                yield {
                  field: `${prefix}.name`,
                  value: reader.string(),
                }
                break
              }
              case 3: {
                yield {
                  field: `${prefix}.ticket`,
                  value: reader.bytes(),
                }
                break
              }
              case 4: {
                yield {
                  field: `${prefix}.lanePort`,
                  value: reader.uint32(),
                }
                break
              }
              case 5: {
                if (opts.limits?.addresses != null && obj.addresses === opts.limits.addresses) {
                  throw new MaxLengthError(
                    'Streaming decode error - repeated field "addresses" had too many elements',
                  )
                }

                if (obj.addresses === 16) {
                  throw new MaxLengthError(
                    'Streaming decode error - repeated field "addresses" had too many elements',
                  )
                }

                yield {
                  field: `${prefix}.addresses[]`,
                  index: obj.addresses,
                  value: reader.string(),
                }

                obj.addresses++

                break
              }
              case 6: {
                yield {
                  field: `${prefix}.extraLanes`,
                  value: reader.uint32(),
                }
                break
              }
              default: {
                reader.skipType(tag & 7)
                break
              }
            }
          }
        },
      )
    }

    return _codec
  }

  export interface WelcomeProofFieldEvent {
    field: '$.proof'
    value: Uint8Array<ArrayBuffer>
  }

  export interface WelcomeNameFieldEvent {
    field: '$.name'
    value: string
  }

  export interface WelcomeTicketFieldEvent {
    field: '$.ticket'
    value: Uint8Array<ArrayBuffer>
  }

  export interface WelcomeLanePortFieldEvent {
    field: '$.lanePort'
    value: number
  }

  export interface WelcomeAddressesFieldEvent {
    field: '$.addresses[]'
    index: number
    value: string
  }

  export interface WelcomeExtraLanesFieldEvent {
    field: '$.extraLanes'
    value: number
  }

  export function encode(obj: Partial<Welcome>): Uint8Array<ArrayBuffer> {
    return encodeMessage(obj, Welcome.codec())
  }

  export function decode(buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<Welcome>): Welcome {
    return decodeMessage(buf, Welcome.codec(), opts)
  }

  export function stream(
    buf: Uint8Array | Uint8ArrayList,
    opts?: DecodeOptions<Welcome>,
  ): Generator<
    | WelcomeProofFieldEvent
    | WelcomeNameFieldEvent
    | WelcomeTicketFieldEvent
    | WelcomeLanePortFieldEvent
    | WelcomeAddressesFieldEvent
    | WelcomeExtraLanesFieldEvent
  > {
    return streamMessage(buf, Welcome.codec(), opts)
  }
}

export interface Referral {
  id: string
  addresses: string[]
}

export namespace Referral {
  let _codec: Codec<Referral>

  export const codec = (): Codec<Referral> => {
    if (_codec == null) {
      _codec = message<Referral>(
        (obj, w, opts = {}) => {
          if (opts.lengthDelimited !== false) {
            w.fork()
          }

          if (obj.id != null && obj.id !== '') {
            w.uint32(10)
            w.string(obj.id)
          }

          if (obj.addresses != null && obj.addresses.length > 0) {
            for (const value of obj.addresses) {
              w.uint32(18)
              w.string(value)
            }
          }

          if (opts.lengthDelimited !== false) {
            w.ldelim()
          }
        },
        (reader, length, opts = {}) => {
          const obj: any = {
            id: '',
            addresses: [],
          }

          const end = length == null ? reader.len : reader.pos + length

          while (reader.pos < end) {
            const tag = reader.uint32()

            switch (tag >>> 3) {
              case 1: {
                obj.id = reader.string()
                break
              }
              case 2: {
                if (opts.limits?.addresses != null && obj.addresses.length === opts.limits.addresses) {
                  throw new MaxLengthError('Decode error - repeated field "addresses" had too many elements')
                }

                if (obj.addresses.length === 16) {
                  throw new MaxLengthError('Decode error - repeated field "addresses" had too many elements')
                }

                obj.addresses.push(reader.string())
                break
              }
              default: {
                reader.skipType(tag & 7)
                break
              }
            }
          }

          return obj
        },
        function* (reader, length, prefix, opts = {}) {
          const obj = {
            addresses: 16,
          }

          const end = length == null ? reader.len : reader.pos + length

          while (reader.pos < end) {
            const tag = reader.uint32()

            switch (tag >>> 3) {
              case 1: {
                yield {
                  field: `${prefix}.id`,
                  value: reader.string(),
                }
                break
              }
              case 2: {
                if (opts.limits?.addresses != null && obj.addresses === opts.limits.addresses) {
                  throw new MaxLengthError(
                    'Streaming decode error - repeated field "addresses" had too many elements',
                  )
                }

                if (obj.addresses === 16) {
                  throw new MaxLengthError(
                    'Streaming decode error - repeated field "addresses" had too many elements',
                  )
                }

                yield {
                  field: `${prefix}.addresses[]`,
                  index: obj.addresses,
                  value: reader.string(),
                }

                obj.addresses++

                break
              }
              default: {
                reader.skipType(tag & 7)
                break
              }
            }
          }
        },
      )
    }

    return _codec
  }

  export interface ReferralIdFieldEvent {
    field: '$.id'
    value: string
  }

  export interface ReferralAddressesFieldEvent {
    field: '$.addresses[]'
    index: number
    value: string
  }

  export function encode(obj: Partial<Referral>): Uint8Array<ArrayBuffer> {
    return encodeMessage(obj, Referral.codec())
  }

  export function decode(buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<Referral>): Referral {
    return decodeMessage(buf, Referral.codec(), opts)
  }

  export function stream(
    buf: Uint8Array | Uint8ArrayList,
    opts?: DecodeOptions<Referral>,
  ): Generator<ReferralIdFieldEvent | ReferralAddressesFieldEvent> {
    return streamMessage(buf, Referral.codec(), opts)
  }
}

export interface Report {
  stage: string
  beat: number
  firstHand: Range[]
  spoilt: Range[]
  leader: number
  hops: number
  found: string
}

export namespace Report {
  let _codec: Codec<Report>

  export const codec = (): Codec<Report> => {
    if (_codec == null) {
      _codec = message<Report>(
        (obj, w, opts = {}) => {
          if (opts.lengthDelimited !== false) {
            w.fork()
          }

          if (obj.stage != null && obj.stage !== '') {
            w.uint32(10)
            w.string(obj.stage)
          }

          if (obj.beat != null && obj.beat !== 0) {
            w.uint32(16)
            w.uint32(obj.beat)
          }

          if (obj.firstHand != null && obj.firstHand.length > 0) {
            for (const value of obj.firstHand) {
              w.uint32(26)
              Range.codec().encode(value, w)
            }
          }

          if (obj.spoilt != null && obj.spoilt.length > 0) {
            for (const value of obj.spoilt) {
              w.uint32(34)
              Range.codec().encode(value, w)
            }
          }

          if (obj.leader != null && obj.leader !== 0) {
            w.uint32(40)
            w.uint32(obj.leader)
          }

          if (obj.hops != null && obj.hops !== 0) {
            w.uint32(48)
            w.uint32(obj.hops)
          }

          if (obj.found != null && obj.found !== '') {
            w.uint32(58)
            w.string(obj.found)
          }

          if (opts.lengthDelimited !== false) {
            w.ldelim()
          }
        },
        (reader, length, opts = {}) => {
          const obj: any = {
            stage: '',
            beat: 0,
            firstHand: [],
            spoilt: [],
            leader: 0,
            hops: 0,
            found: '',
          }

          const end = length == null ? reader.len : reader.pos + length

          while (reader.pos < end) {
            const tag = reader.uint32()

            switch (tag >>> 3) {
              case 1: {
                obj.stage = reader.string()
                break
              }
              case 2: {
                obj.beat = reader.uint32()
                break
              }
              case 3: {
                if (opts.limits?.firstHand != null && obj.firstHand.length === opts.limits.firstHand) {
                  throw new MaxLengthError('Decode error - repeated field "firstHand" had too many elements')
                }

                if (obj.firstHand.length === 256) {
                  throw new MaxLengthError('Decode error - repeated field "firstHand" had too many elements')
                }

                obj.firstHand.push(
                  Range.codec().decode(reader, reader.uint32(), {
                    limits: opts.limits?.firstHand$,
                  }),
                )
                break
              }
              case 4: {
                if (opts.limits?.spoilt != null && obj.spoilt.length === opts.limits.spoilt) {
                  throw new MaxLengthError('Decode error - repeated field "spoilt" had too many elements')
                }

                if (obj.spoilt.length === 256) {
                  throw new MaxLengthError('Decode error - repeated field "spoilt" had too many elements')
                }

                obj.spoilt.push(
                  Range.codec().decode(reader, reader.uint32(), {
                    limits: opts.limits?.spoilt$,
                  }),
                )
                break
              }
              case 5: {
                obj.leader = reader.uint32()
                break
              }
              case 6: {
                obj.hops = reader.uint32()
                break
              }
              case 7: {
                obj.found = reader.string()
                break
              }
              default: {
                reader.skipType(tag & 7)
                break
              }
            }
          }

          return obj
        },
        function* (reader, length, prefix, opts = {}) {
          const obj = {
            firstHand: 256,
            spoilt: 256,
          }

          const end = length == null ? reader.len : reader.pos + length

          while (reader.pos < end) {
            const tag = reader.uint32()

            switch (tag >>> 3) {
              case 1: {
                yield {
                  field: `${prefix}.stage`,
                  value: reader.string(),
                }
                break
              }
              case 2: {
                yield {
                  field: `${prefix}.beat`,
                  value: reader.uint32(),
                }
                break
              }
              case 3: {
                if (opts.limits?.firstHand != null && obj.firstHand === opts.limits.firstHand) {
                  throw new MaxLengthError(
                    'Streaming decode error - repeated field "firstHand" had too many elements',
                  )
                }

                if (obj.firstHand === 256) {
                  throw new MaxLengthError(
                    'Streaming decode error - repeated field "firstHand" had too many elements',
                  )
                }

                for (const evt of Range.codec().stream(reader, reader.uint32(), `${prefix}.firstHand[]`, {
                  limits: opts.limits?.firstHand$,
                })) {
                  yield {
                    ...evt,
                    index: obj.firstHand,
                  }
                }

                obj.firstHand++

                break
              }
              case 4: {
                if (opts.limits?.spoilt != null && obj.spoilt === opts.limits.spoilt) {
                  throw new MaxLengthError(
                    'Streaming decode error - repeated field "spoilt" had too many elements',
                  )
                }

                if (obj.spoilt === 256) {
                  throw new MaxLengthError(
                    'Streaming decode error - repeated field "spoilt" had too many elements',
                  )
                }

                for (const evt of Range.codec().stream(reader, reader.uint32(), `${prefix}.spoilt[]`, {
                  limits: opts.limits?.spoilt$,
                })) {
                  yield {
                    ...evt,
                    index: obj.spoilt,
                  }
                }

                obj.spoilt++

                break
              }
              case 5: {
                yield {
                  field: `${prefix}.leader`,
                  value: reader.uint32(),
                }
                break
              }
              case 6: {
                yield {
                  field: `${prefix}.hops`,
                  value: reader.uint32(),
                }
                break
              }
              case 7: {
                yield {
                  field: `${prefix}.found`,
                  value: reader.string(),
                }
                break
              }
              default: {
                reader.skipType(tag & 7)
                break
              }
            }
          }
        },
      )
    }

    return _codec
  }

  export interface ReportStageFieldEvent {
    field: '$.stage'
    value: string
  }

  export interface ReportBeatFieldEvent {
    field: '$.beat'
    value: number
  }

  export interface ReportFirstHandStartFieldEvent {
    field: '$.firstHand[].start'
    value: number
    index: number
  }

  export interface ReportFirstHandEndFieldEvent {
    field: '$.firstHand[].end'
    value: number
    index: number
  }

  export interface ReportSpoiltStartFieldEvent {
    field: '$.spoilt[].start'
    value: number
    index: number
  }

  export interface ReportSpoiltEndFieldEvent {
    field: '$.spoilt[].end'
    value: number
    index: number
  }

  export interface ReportLeaderFieldEvent {
    field: '$.leader'
    value: number
  }

  export interface ReportHopsFieldEvent {
    field: '$.hops'
    value: number
  }

  export interface ReportFoundFieldEvent {
    field: '$.found'
    value: string
  }

  export function encode(obj: Partial<Report>): Uint8Array<ArrayBuffer> {
    return encodeMessage(obj, Report.codec())
  }

  export function decode(buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<Report>): Report {
    return decodeMessage(buf, Report.codec(), opts)
  }

  export function stream(
    buf: Uint8Array | Uint8ArrayList,
    opts?: DecodeOptions<Report>,
  ): Generator<
    | ReportStageFieldEvent
    | ReportBeatFieldEvent
    | ReportFirstHandStartFieldEvent
    | ReportFirstHandEndFieldEvent
    | ReportSpoiltStartFieldEvent
    | ReportSpoiltEndFieldEvent
    | ReportLeaderFieldEvent
    | ReportHopsFieldEvent
    | ReportFoundFieldEvent
  > {
    return streamMessage(buf, Report.codec(), opts)
  }
}

export interface Status {
  size?: number
  lost: Range[]
  gained: Range[]
  fetching: Range[]
  peers: Referral[]
  hasTree: boolean
  mark: string
  unprovenLost: Range[]
  unprovenGained: Range[]
  lots: number[]
  report?: Report
}

export namespace Status {
  let _codec: Codec<Status>

  export const codec = (): Codec<Status> => {
    if (_codec == null) {
      _codec = message<Status>(
        (obj, w, opts = {}) => {
          if (opts.lengthDelimited !== false) {
            w.fork()
          }

          if (obj.size != null) {
            w.uint32(8)
            w.uint64Number(obj.size)
          }

          if (obj.lost != null && obj.lost.length > 0) {
            for (const value of obj.lost) {
              w.uint32(18)
              Range.codec().encode(value, w)
            }
          }

          if (obj.gained != null && obj.gained.length > 0) {
            for (const value of obj.gained) {
              w.uint32(26)
              Range.codec().encode(value, w)
            }
          }

          if (obj.fetching != null && obj.fetching.length > 0) {
            for (const value of obj.fetching) {
              w.uint32(34)
              Range.codec().encode(value, w)
            }
          }

          if (obj.peers != null && obj.peers.length > 0) {
            for (const value of obj.peers) {
              w.uint32(42)
              Referral.codec().encode(value, w)
            }
          }

          if (obj.hasTree != null && obj.hasTree !== false) {
            w.uint32(48)
            w.bool(obj.hasTree)
          }

          if (obj.mark != null && obj.mark !== '') {
            w.uint32(58)
            w.string(obj.mark)
          }

          if (obj.unprovenLost != null && obj.unprovenLost.length > 0) {
            for (const value of obj.unprovenLost) {
              w.uint32(66)
              Range.codec().encode(value, w)
            }
          }

          if (obj.unprovenGained != null && obj.unprovenGained.length > 0) {
            for (const value of obj.unprovenGained) {
              w.uint32(74)
              Range.codec().encode(value, w)
            }
          }

          if (obj.lots != null && obj.lots.length > 0) {
            for (const value of obj.lots) {
              w.uint32(80)
              w.uint32(value)
            }
          }

          if (obj.report != null) {
            w.uint32(90)
            Report.codec().encode(obj.report, w)
          }

          if (opts.lengthDelimited !== false) {
            w.ldelim()
          }
        },
        (reader, length, opts = {}) => {
          const obj: any = {
            lost: [],
            gained: [],
            fetching: [],
            peers: [],
            hasTree: false,
            mark: '',
            unprovenLost: [],
            unprovenGained: [],
            lots: [],
          }

          const end = length == null ? reader.len : reader.pos + length

          while (reader.pos < end) {
            const tag = reader.uint32()

            switch (tag >>> 3) {
              case 1: {
                obj.size = reader.uint64Number()
                break
              }
              case 2: {
                if (opts.limits?.lost != null && obj.lost.length === opts.limits.lost) {
                  throw new MaxLengthError('Decode error - repeated field "lost" had too many elements')
                }

                if (obj.lost.length === 2048) {
                  throw new MaxLengthError('Decode error - repeated field "lost" had too many elements')
                }

                obj.lost.push(
                  Range.codec().decode(reader, reader.uint32(), {
                    limits: opts.limits?.lost$,
                  }),
                )
                break
              }
              case 3: {
                if (opts.limits?.gained != null && obj.gained.length === opts.limits.gained) {
                  throw new MaxLengthError('Decode error - repeated field "gained" had too many elements')
                }

                if (obj.gained.length === 2048) {
                  throw new MaxLengthError('Decode error - repeated field "gained" had too many elements')
                }

                obj.gained.push(
                  Range.codec().decode(reader, reader.uint32(), {
                    limits: opts.limits?.gained$,
                  }),
                )
                break
              }
              case 4: {
                if (opts.limits?.fetching != null && obj.fetching.length === opts.limits.fetching) {
                  throw new MaxLengthError('Decode error - repeated field "fetching" had too many elements')
                }

                if (obj.fetching.length === 256) {
                  throw new MaxLengthError('Decode error - repeated field "fetching" had too many elements')
                }

                obj.fetching.push(
                  Range.codec().decode(reader, reader.uint32(), {
                    limits: opts.limits?.fetching$,
                  }),
                )
                break
              }
              case 5: {
                if (opts.limits?.peers != null && obj.peers.length === opts.limits.peers) {
                  throw new MaxLengthError('Decode error - repeated field "peers" had too many elements')
                }

                if (obj.peers.length === 20) {
                  throw new MaxLengthError('Decode error - repeated field "peers" had too many elements')
                }

                obj.peers.push(
                  Referral.codec().decode(reader, reader.uint32(), {
                    limits: opts.limits?.peers$,
                  }),
                )
                break
              }
              case 6: {
                obj.hasTree = reader.bool()
                break
              }
              case 7: {
                obj.mark = reader.string()
                break
              }
              case 8: {
                if (
                  opts.limits?.unprovenLost != null &&
                  obj.unprovenLost.length === opts.limits.unprovenLost
                ) {
                  throw new MaxLengthError(
                    'Decode error - repeated field "unprovenLost" had too many elements',
                  )
                }

                if (obj.unprovenLost.length === 2048) {
                  throw new MaxLengthError(
                    'Decode error - repeated field "unprovenLost" had too many elements',
                  )
                }

                obj.unprovenLost.push(
                  Range.codec().decode(reader, reader.uint32(), {
                    limits: opts.limits?.unprovenLost$,
                  }),
                )
                break
              }
              case 9: {
                if (
                  opts.limits?.unprovenGained != null &&
                  obj.unprovenGained.length === opts.limits.unprovenGained
                ) {
                  throw new MaxLengthError(
                    'Decode error - repeated field "unprovenGained" had too many elements',
                  )
                }

                if (obj.unprovenGained.length === 2048) {
                  throw new MaxLengthError(
                    'Decode error - repeated field "unprovenGained" had too many elements',
                  )
                }

                obj.unprovenGained.push(
                  Range.codec().decode(reader, reader.uint32(), {
                    limits: opts.limits?.unprovenGained$,
                  }),
                )
                break
              }
              case 10: {
                if (opts.limits?.lots != null && obj.lots.length === opts.limits.lots) {
                  throw new MaxLengthError('Decode error - repeated field "lots" had too many elements')
                }

                if (obj.lots.length === 12) {
                  throw new MaxLengthError('Decode error - repeated field "lots" had too many elements')
                }

                obj.lots.push(reader.uint32())
                break
              }
              case 11: {
                obj.report = Report.codec().decode(reader, reader.uint32(), {
                  limits: opts.limits?.report,
                })
                break
              }
              default: {
                reader.skipType(tag & 7)
                break
              }
            }
          }

          return obj
        },
        function* (reader, length, prefix, opts = {}) {
          const obj = {
            lost: 2048,
            gained: 2048,
            fetching: 256,
            peers: 20,
            unprovenLost: 2048,
            unprovenGained: 2048,
            lots: 12,
          }

          const end = length == null ? reader.len : reader.pos + length

          while (reader.pos < end) {
            const tag = reader.uint32()

            switch (tag >>> 3) {
              case 1: {
                yield {
                  field: `${prefix}.size`,
                  value: reader.uint64Number(),
                }
                break
              }
              case 2: {
                if (opts.limits?.lost != null && obj.lost === opts.limits.lost) {
                  throw new MaxLengthError(
                    'Streaming decode error - repeated field "lost" had too many elements',
                  )
                }

                if (obj.lost === 2048) {
                  throw new MaxLengthError(
                    'Streaming decode error - repeated field "lost" had too many elements',
                  )
                }

                for (const evt of Range.codec().stream(reader, reader.uint32(), `${prefix}.lost[]`, {
                  limits: opts.limits?.lost$,
                })) {
                  yield {
                    ...evt,
                    index: obj.lost,
                  }
                }

                obj.lost++

                break
              }
              case 3: {
                if (opts.limits?.gained != null && obj.gained === opts.limits.gained) {
                  throw new MaxLengthError(
                    'Streaming decode error - repeated field "gained" had too many elements',
                  )
                }

                if (obj.gained === 2048) {
                  throw new MaxLengthError(
                    'Streaming decode error - repeated field "gained" had too many elements',
                  )
                }

                for (const evt of Range.codec().stream(reader, reader.uint32(), `${prefix}.gained[]`, {
                  limits: opts.limits?.gained$,
                })) {
                  yield {
                    ...evt,
                    index: obj.gained,
                  }
                }

                obj.gained++

                break
              }
              case 4: {
                if (opts.limits?.fetching != null && obj.fetching === opts.limits.fetching) {
                  throw new MaxLengthError(
                    'Streaming decode error - repeated field "fetching" had too many elements',
                  )
                }

                if (obj.fetching === 256) {
                  throw new MaxLengthError(
                    'Streaming decode error - repeated field "fetching" had too many elements',
                  )
                }

                for (const evt of Range.codec().stream(reader, reader.uint32(), `${prefix}.fetching[]`, {
                  limits: opts.limits?.fetching$,
                })) {
                  yield {
                    ...evt,
                    index: obj.fetching,
                  }
                }

                obj.fetching++

                break
              }
              case 5: {
                if (opts.limits?.peers != null && obj.peers === opts.limits.peers) {
                  throw new MaxLengthError(
                    'Streaming decode error - repeated field "peers" had too many elements',
                  )
                }

                if (obj.peers === 20) {
                  throw new MaxLengthError(
                    'Streaming decode error - repeated field "peers" had too many elements',
                  )
                }

                for (const evt of Referral.codec().stream(reader, reader.uint32(), `${prefix}.peers[]`, {
                  limits: opts.limits?.peers$,
                })) {
                  yield {
                    ...evt,
                    index: obj.peers,
                  }
                }

                obj.peers++

                break
              }
              case 6: {
                yield {
                  field: `${prefix}.hasTree`,
                  value: reader.bool(),
                }
                break
              }
              case 7: {
                yield {
                  field: `${prefix}.mark`,
                  value: reader.string(),
                }
                break
              }
              case 8: {
                if (opts.limits?.unprovenLost != null && obj.unprovenLost === opts.limits.unprovenLost) {
                  throw new MaxLengthError(
                    'Streaming decode error - repeated field "unprovenLost" had too many elements',
                  )
                }

                if (obj.unprovenLost === 2048) {
                  throw new MaxLengthError(
                    'Streaming decode error - repeated field "unprovenLost" had too many elements',
                  )
                }

                for (const evt of Range.codec().stream(reader, reader.uint32(), `${prefix}.unprovenLost[]`, {
                  limits: opts.limits?.unprovenLost$,
                })) {
                  yield {
                    ...evt,
                    index: obj.unprovenLost,
                  }
                }

                obj.unprovenLost++

                break
              }
              case 9: {
                if (
                  opts.limits?.unprovenGained != null &&
                  obj.unprovenGained === opts.limits.unprovenGained
                ) {
                  throw new MaxLengthError(
                    'Streaming decode error - repeated field "unprovenGained" had too many elements',
                  )
                }

                if (obj.unprovenGained === 2048) {
                  throw new MaxLengthError(
                    'Streaming decode error - repeated field "unprovenGained" had too many elements',
                  )
                }

                for (const evt of Range.codec().stream(
                  reader,
                  reader.uint32(),
                  `${prefix}.unprovenGained[]`,
                  {
                    limits: opts.limits?.unprovenGained$,
                  },
                )) {
                  yield {
                    ...evt,
                    index: obj.unprovenGained,
                  }
                }

                obj.unprovenGained++

                break
              }
              case 10: {
                if (opts.limits?.lots != null && obj.lots === opts.limits.lots) {
                  throw new MaxLengthError(
                    'Streaming decode error - repeated field "lots" had too many elements',
                  )
                }

                if (obj.lots === 12) {
                  throw new MaxLengthError(
                    'Streaming decode error - repeated field "lots" had too many elements',
                  )
                }

                yield {
                  field: `${prefix}.lots[]`,
                  index: obj.lots,
                  value: reader.uint32(),
                }

                obj.lots++

                break
              }
              case 11: {
                yield* Report.codec().stream(reader, reader.uint32(), `${prefix}.report`, {
                  limits: opts.limits?.report,
                })

                break
              }
              default: {
                reader.skipType(tag & 7)
                break
              }
            }
          }
        },
      )
    }

    return _codec
  }

  export interface StatusSizeFieldEvent {
    field: '$.size'
    value: number
  }

  export interface StatusLostStartFieldEvent {
    field: '$.lost[].start'
    value: number
    index: number
  }

  export interface StatusLostEndFieldEvent {
    field: '$.lost[].end'
    value: number
    index: number
  }

  export interface StatusGainedStartFieldEvent {
    field: '$.gained[].start'
    value: number
    index: number
  }

  export interface StatusGainedEndFieldEvent {
    field: '$.gained[].end'
    value: number
    index: number
  }

  export interface StatusFetchingStartFieldEvent {
    field: '$.fetching[].start'
    value: number
    index: number
  }

  export interface StatusFetchingEndFieldEvent {
    field: '$.fetching[].end'
    value: number
    index: number
  }

  export interface StatusPeersIdFieldEvent {
    field: '$.peers[].id'
    value: string
    index: number
  }

  export interface StatusPeersAddressesFieldEvent {
    field: '$.peers[].addresses[]'
    index: number
    value: string
  }

  export interface StatusHasTreeFieldEvent {
    field: '$.hasTree'
    value: boolean
  }

  export interface StatusMarkFieldEvent {
    field: '$.mark'
    value: string
  }

  export interface StatusUnprovenLostStartFieldEvent {
    field: '$.unprovenLost[].start'
    value: number
    index: number
  }

  export interface StatusUnprovenLostEndFieldEvent {
    field: '$.unprovenLost[].end'
    value: number
    index: number
  }

  export interface StatusUnprovenGainedStartFieldEvent {
    field: '$.unprovenGained[].start'
    value: number
    index: number
  }

  export interface StatusUnprovenGainedEndFieldEvent {
    field: '$.unprovenGained[].end'
    value: number
    index: number
  }

  export interface StatusLotsFieldEvent {
    field: '$.lots[]'
    index: number
    value: number
  }

  export interface StatusReportStageFieldEvent {
    field: '$.report.stage'
    value: string
  }

  export interface StatusReportBeatFieldEvent {
    field: '$.report.beat'
    value: number
  }

  export interface StatusReportFirstHandStartFieldEvent {
    field: '$.report.firstHand[].start'
    value: number
    index: number
  }

  export interface StatusReportFirstHandEndFieldEvent {
    field: '$.report.firstHand[].end'
    value: number
    index: number
  }

  export interface StatusReportSpoiltStartFieldEvent {
    field: '$.report.spoilt[].start'
    value: number
    index: number
  }

  export interface StatusReportSpoiltEndFieldEvent {
    field: '$.report.spoilt[].end'
    value: number
    index: number
  }

  export interface StatusReportLeaderFieldEvent {
    field: '$.report.leader'
    value: number
  }

  export interface StatusReportHopsFieldEvent {
    field: '$.report.hops'
    value: number
  }

  export interface StatusReportFoundFieldEvent {
    field: '$.report.found'
    value: string
  }

  export function encode(obj: Partial<Status>): Uint8Array<ArrayBuffer> {
    return encodeMessage(obj, Status.codec())
  }

  export function decode(buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<Status>): Status {
    return decodeMessage(buf, Status.codec(), opts)
  }

  export function stream(
    buf: Uint8Array | Uint8ArrayList,
    opts?: DecodeOptions<Status>,
  ): Generator<
    | StatusSizeFieldEvent
    | StatusLostStartFieldEvent
    | StatusLostEndFieldEvent
    | StatusGainedStartFieldEvent
    | StatusGainedEndFieldEvent
    | StatusFetchingStartFieldEvent
    | StatusFetchingEndFieldEvent
    | StatusPeersIdFieldEvent
    | StatusPeersAddressesFieldEvent
    | StatusHasTreeFieldEvent
    | StatusMarkFieldEvent
    | StatusUnprovenLostStartFieldEvent
    | StatusUnprovenLostEndFieldEvent
    | StatusUnprovenGainedStartFieldEvent
    | StatusUnprovenGainedEndFieldEvent
    | StatusLotsFieldEvent
    | StatusReportStageFieldEvent
    | StatusReportBeatFieldEvent
    | StatusReportFirstHandStartFieldEvent
    | StatusReportFirstHandEndFieldEvent
    | StatusReportSpoiltStartFieldEvent
    | StatusReportSpoiltEndFieldEvent
    | StatusReportLeaderFieldEvent
    | StatusReportHopsFieldEvent
    | StatusReportFoundFieldEvent
  > {
    return streamMessage(buf, Status.codec(), opts)
  }
}

export enum Outcome {
  OK = 'OK',
  NOT_FOUND = 'NOT_FOUND',
  NOT_HELD = 'NOT_HELD',
  BUSY = 'BUSY',
  FAILED = 'FAILED',
  CANCELLED = 'CANCELLED',
}

enum __OutcomeValues {
  OK = 0,
  NOT_FOUND = 1,
  NOT_HELD = 2,
  BUSY = 3,
  FAILED = 4,
  CANCELLED = 5,
}

export namespace Outcome {
  export const codec = (): Codec<Outcome> => {
    return enumeration<Outcome>(__OutcomeValues)
  }
}

export interface Done {
  id: number
  outcome: Outcome
  treeLength?: number
}

export namespace Done {
  let _codec: Codec<Done>

  export const codec = (): Codec<Done> => {
    if (_codec == null) {
      _codec = message<Done>(
        (obj, w, opts = {}) => {
          if (opts.lengthDelimited !== false) {
            w.fork()
          }

          if (obj.id != null && obj.id !== 0) {
            w.uint32(8)
            w.uint32(obj.id)
          }

          if (obj.outcome != null && __OutcomeValues[obj.outcome] !== 0) {
            w.uint32(16)
            Outcome.codec().encode(obj.outcome, w)
          }

          if (obj.treeLength != null) {
            w.uint32(24)
            w.uint64Number(obj.treeLength)
          }

          if (opts.lengthDelimited !== false) {
            w.ldelim()
          }
        },
        (reader, length, opts = {}) => {
          const obj: any = {
            id: 0,
            outcome: Outcome.OK,
          }

          const end = length == null ? reader.len : reader.pos + length

          while (reader.pos < end) {
            const tag = reader.uint32()

            switch (tag >>> 3) {
              case 1: {
                obj.id = reader.uint32()
                break
              }
              case 2: {
                obj.outcome = Outcome.codec().decode(reader)
                break
              }
              case 3: {
                obj.treeLength = reader.uint64Number()
                break
              }
              default: {
                reader.skipType(tag & 7)
                break
              }
            }
          }

          return obj
        },
        function* (reader, length, prefix, opts = {}) {
          const end = length == null ? reader.len : reader.pos + length

          while (reader.pos < end) {
            const tag = reader.uint32()

            switch (tag >>> 3) {
              case 1: {
                yield {
                  field: `${prefix}.id`,
                  value: reader.uint32(),
                }
                break
              }
              case 2: {
                yield {
                  field: `${prefix}.outcome`,
                  value: Outcome.codec().decode(reader),
                }
                break
              }
              case 3: {
                yield {
                  field: `${prefix}.treeLength`,
                  value: reader.uint64Number(),
                }
                break
              }
              default: {
                reader.skipType(tag & 7)
                break
              }
            }
          }
        },
      )
    }

    return _codec
  }

  export interface DoneIdFieldEvent {
    field: '$.id'
    value: number
  }

  export interface DoneOutcomeFieldEvent {
    field: '$.outcome'
    value: Outcome
  }

  export interface DoneTreeLengthFieldEvent {
    field: '$.treeLength'
    value: number
  }

  export function encode(obj: Partial<Done>): Uint8Array<ArrayBuffer> {
    return encodeMessage(obj, Done.codec())
  }

  export function decode(buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<Done>): Done {
    return decodeMessage(buf, Done.codec(), opts)
  }

  export function stream(
    buf: Uint8Array | Uint8ArrayList,
    opts?: DecodeOptions<Done>,
  ): Generator<DoneIdFieldEvent | DoneOutcomeFieldEvent | DoneTreeLengthFieldEvent> {
    return streamMessage(buf, Done.codec(), opts)
  }
}

export interface Reply {
  welcome?: Welcome
  status?: Status
  done?: Done
}

export namespace Reply {
  let _codec: Codec<Reply>

  export const codec = (): Codec<Reply> => {
    if (_codec == null) {
      _codec = message<Reply>(
        (obj, w, opts = {}) => {
          if (opts.lengthDelimited !== false) {
            w.fork()
          }

          if (obj.welcome != null) {
            w.uint32(10)
            Welcome.codec().encode(obj.welcome, w)
          }

          if (obj.status != null) {
            w.uint32(18)
            Status.codec().encode(obj.status, w)
          }

          if (obj.done != null) {
            w.uint32(26)
            Done.codec().encode(obj.done, w)
          }

          if (opts.lengthDelimited !== false) {
            w.ldelim()
          }
        },
        (reader, length, opts = {}) => {
          const obj: any = {}

          const end = length == null ? reader.len : reader.pos + length

          while (reader.pos < end) {
            const tag = reader.uint32()

            switch (tag >>> 3) {
              case 1: {
                obj.welcome = Welcome.codec().decode(reader, reader.uint32(), {
                  limits: opts.limits?.welcome,
                })
                break
              }
              case 2: {
                obj.status = Status.codec().decode(reader, reader.uint32(), {
                  limits: opts.limits?.status,
                })
                break
              }
              case 3: {
                obj.done = Done.codec().decode(reader, reader.uint32(), {
                  limits: opts.limits?.done,
                })
                break
              }
              default: {
                reader.skipType(tag & 7)
                break
              }
            }
          }

          return obj
        },
        function* (reader, length, prefix, opts = {}) {
          const end = length == null ? reader.len : reader.pos + length

          while (reader.pos < end) {
            const tag = reader.uint32()

            switch (tag >>> 3) {
              case 1: {
                yield* Welcome.codec().stream(reader, reader.uint32(), `${prefix}.welcome`, {
                  limits: opts.limits?.welcome,
                })

                break
              }
              case 2: {
                yield* Status.codec().stream(reader, reader.uint32(), `${prefix}.status`, {
                  limits: opts.limits?.status,
                })

                break
              }
              case 3: {
                yield* Done.codec().stream(reader, reader.uint32(), `${prefix}.done`, {
                  limits: opts.limits?.done,
                })

                break
              }
              default: {
                reader.skipType(tag & 7)
                break
              }
            }
          }
        },
      )
    }

    return _codec
  }

  export interface ReplyWelcomeProofFieldEvent {
    field: '$.welcome.proof'
    value: Uint8Array<ArrayBuffer>
  }

  export interface ReplyWelcomeNameFieldEvent {
    field: '$.welcome.name'
    value: string
  }

  export interface ReplyWelcomeTicketFieldEvent {
    field: '$.welcome.ticket'
    value: Uint8Array<ArrayBuffer>
  }

  export interface ReplyWelcomeLanePortFieldEvent {
    field: '$.welcome.lanePort'
    value: number
  }

  export interface ReplyWelcomeAddressesFieldEvent {
    field: '$.welcome.addresses[]'
    index: number
    value: string
  }

  export interface ReplyWelcomeExtraLanesFieldEvent {
    field: '$.welcome.extraLanes'
    value: number
  }

  export interface ReplyStatusSizeFieldEvent {
    field: '$.status.size'
    value: number
  }

  export interface ReplyStatusLostStartFieldEvent {
    field: '$.status.lost[].start'
    value: number
    index: number
  }

  export interface ReplyStatusLostEndFieldEvent {
    field: '$.status.lost[].end'
    value: number
    index: number
  }

  export interface ReplyStatusGainedStartFieldEvent {
    field: '$.status.gained[].start'
    value: number
    index: number
  }

  export interface ReplyStatusGainedEndFieldEvent {
    field: '$.status.gained[].end'
    value: number
    index: number
  }

  export interface ReplyStatusFetchingStartFieldEvent {
    field: '$.status.fetching[].start'
    value: number
    index: number
  }

  export interface ReplyStatusFetchingEndFieldEvent {
    field: '$.status.fetching[].end'
    value: number
    index: number
  }

  export interface ReplyStatusPeersIdFieldEvent {
    field: '$.status.peers[].id'
    value: string
    index: number
  }

  export interface ReplyStatusPeersAddressesFieldEvent {
    field: '$.status.peers[].addresses[]'
    index: number
    value: string
  }

  export interface ReplyStatusHasTreeFieldEvent {
    field: '$.status.hasTree'
    value: boolean
  }

  export interface ReplyStatusMarkFieldEvent {
    field: '$.status.mark'
    value: string
  }

  export interface ReplyStatusUnprovenLostStartFieldEvent {
    field: '$.status.unprovenLost[].start'
    value: number
    index: number
  }

  export interface ReplyStatusUnprovenLostEndFieldEvent {
    field: '$.status.unprovenLost[].end'
    value: number
    index: number
  }

  export interface ReplyStatusUnprovenGainedStartFieldEvent {
    field: '$.status.unprovenGained[].start'
    value: number
    index: number
  }

  export interface ReplyStatusUnprovenGainedEndFieldEvent {
    field: '$.status.unprovenGained[].end'
    value: number
    index: number
  }

  export interface ReplyStatusLotsFieldEvent {
    field: '$.status.lots[]'
    index: number
    value: number
  }

  export interface ReplyStatusReportStageFieldEvent {
    field: '$.status.report.stage'
    value: string
  }

  export interface ReplyStatusReportBeatFieldEvent {
    field: '$.status.report.beat'
    value: number
  }

  export interface ReplyStatusReportFirstHandStartFieldEvent {
    field: '$.status.report.firstHand[].start'
    value: number
    index: number
  }

  export interface ReplyStatusReportFirstHandEndFieldEvent {
    field: '$.status.report.firstHand[].end'
    value: number
    index: number
  }

  export interface ReplyStatusReportSpoiltStartFieldEvent {
    field: '$.status.report.spoilt[].start'
    value: number
    index: number
  }

  export interface ReplyStatusReportSpoiltEndFieldEvent {
    field: '$.status.report.spoilt[].end'
    value: number
    index: number
  }

  export interface ReplyStatusReportLeaderFieldEvent {
    field: '$.status.report.leader'
    value: number
  }

  export interface ReplyStatusReportHopsFieldEvent {
    field: '$.status.report.hops'
    value: number
  }

  export interface ReplyStatusReportFoundFieldEvent {
    field: '$.status.report.found'
    value: string
  }

  export interface ReplyDoneIdFieldEvent {
    field: '$.done.id'
    value: number
  }

  export interface ReplyDoneOutcomeFieldEvent {
    field: '$.done.outcome'
    value: Outcome
  }

  export interface ReplyDoneTreeLengthFieldEvent {
    field: '$.done.treeLength'
    value: number
  }

  export function encode(obj: Partial<Reply>): Uint8Array<ArrayBuffer> {
    return encodeMessage(obj, Reply.codec())
  }

  export function decode(buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<Reply>): Reply {
    return decodeMessage(buf, Reply.codec(), opts)
  }

  export function stream(
    buf: Uint8Array | Uint8ArrayList,
    opts?: DecodeOptions<Reply>,
  ): Generator<
    | ReplyWelcomeProofFieldEvent
    | ReplyWelcomeNameFieldEvent
    | ReplyWelcomeTicketFieldEvent
    | ReplyWelcomeLanePortFieldEvent
    | ReplyWelcomeAddressesFieldEvent
    | ReplyWelcomeExtraLanesFieldEvent
    | ReplyStatusSizeFieldEvent
    | ReplyStatusLostStartFieldEvent
    | ReplyStatusLostEndFieldEvent
    | ReplyStatusGainedStartFieldEvent
    | ReplyStatusGainedEndFieldEvent
    | ReplyStatusFetchingStartFieldEvent
    | ReplyStatusFetchingEndFieldEvent
    | ReplyStatusPeersIdFieldEvent
    | ReplyStatusPeersAddressesFieldEvent
    | ReplyStatusHasTreeFieldEvent
    | ReplyStatusMarkFieldEvent
    | ReplyStatusUnprovenLostStartFieldEvent
    | ReplyStatusUnprovenLostEndFieldEvent
    | ReplyStatusUnprovenGainedStartFieldEvent
    | ReplyStatusUnprovenGainedEndFieldEvent
    | ReplyStatusLotsFieldEvent
    | ReplyStatusReportStageFieldEvent
    | ReplyStatusReportBeatFieldEvent
    | ReplyStatusReportFirstHandStartFieldEvent
    | ReplyStatusReportFirstHandEndFieldEvent
    | ReplyStatusReportSpoiltStartFieldEvent
    | ReplyStatusReportSpoiltEndFieldEvent
    | ReplyStatusReportLeaderFieldEvent
    | ReplyStatusReportHopsFieldEvent
    | ReplyStatusReportFoundFieldEvent
    | ReplyDoneIdFieldEvent
    | ReplyDoneOutcomeFieldEvent
    | ReplyDoneTreeLengthFieldEvent
  > {
    return streamMessage(buf, Reply.codec(), opts)
  }
}
