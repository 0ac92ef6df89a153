package generate

import (
	"bytes"
	"regexp"
	"slices"
	"strings"
)

var placeholder = regexp.MustCompile(`\{[a-z-]+\}`)

// Fill replaces each placeholder that value knows. It is asked for the name without its braces.
func Fill(text []byte, value func(name string) (string, bool)) []byte {
	return placeholder.ReplaceAllFunc(text, func(found []byte) []byte {
		if v, ok := value(string(found[1 : len(found)-1])); ok {
			return []byte(v)
		}
		return found
	})
}

// fixed is what a flaw must not alter or run into: a placeholder, or a name that no DNS has (RFC 6761 6.4).
var fixed = regexp.MustCompile(`(?s).?(\{[a-z-]+\}|fuzz\.invalid)(.\{[a-z-]+\})*.?`)

// freeOffset returns that of an octet which a flaw may alter.
func freeOffset(d *Dice, text []byte) int {
	at := d.roll(len(text))
	for _, span := range slices.Backward(fixed.FindAllIndex(text, -1)) {
		if span[0] <= at && at < span[1] {
			at = max(span[0]-1, 0)
		}
	}
	return at
}

// oddNumbers sit at the edges of the usual integer types.
var oddNumbers = []string{"0", "-1", "255", "256", "65535", "65536", "2147483648", "4294967296", "18446744073709551616", "1e9", "0x10", ""}

// oddTexts trouble those who format, quote, split or copy them.
var oddTexts = []string{"", " ", "%s%n%d", `"`, "'", ";;;", ",", "=", "\x00", "\xff\xfe", "\u202e\U0001f692", `\`, "sip:", "sip:@",
	"%", strings.Repeat("A", 5000)}

// change is a flaw that rewrites one match of a pattern.
func change(name string, valid bool, pattern string, rewrite func(d *Dice, found string) string) flaw {
	re := regexp.MustCompile(pattern)
	return flaw{name, valid, func(d *Dice, b []byte) ([]byte, string) {
		all := re.FindAllSubmatchIndex(b, -1)
		if all == nil {
			return b, ""
		}
		match := pick(d, all...)
		from, to := match[len(match)-2], match[len(match)-1] // the last group, if there is one
		return slices.Concat(b[:from], []byte(rewrite(d, string(b[from:to]))), b[to:]), label(b, match[0])
	}}
}

var lineName = regexp.MustCompile(`^<?[\w=-]{1,40}`)

// label names the line or element at an offset.
func label(text []byte, at int) string {
	start := bytes.LastIndexAny(text[:at+1], "\n<")
	if start < 0 || text[start] == '\n' {
		start++
	}
	return strings.TrimPrefix(string(lineName.Find(text[start:])), "<")
}

func oneOf(texts ...string) func(*Dice, string) string {
	return func(d *Dice, _ string) string { return pick(d, texts...) }
}

func repeat(d *Dice, found string) string { return strings.Repeat(found, pick(d, 2, 3, 60)) }

// textFlaws suit any text with placeholders.
var textFlaws = []flaw{
	{"cut-short", false, func(d *Dice, b []byte) ([]byte, string) { return b[:max(1, freeOffset(d, b))], "" }},
	{"flipped-bit", false, func(d *Dice, b []byte) ([]byte, string) {
		at := freeOffset(d, b)
		where := label(b, at)
		b[at] ^= 1 << d.roll(8)
		return b, where
	}},
	change("odd-number", false, `[ =:>/](\d+)\b`, oneOf(oddNumbers...)),
}

var sdpFlaws = append([]flaw{
	change("unknown-attribute", true, `(?m)^(?:m=.*\n(?:[icb]=.*\n)*)()`, oneOf("a=x-fuzz\r\n", "a=x-fuzz:"+strings.Repeat("v", 900)+"\r\n")),
	change("more-media", true, `\n()$`, oneOf("m=video 0 RTP/AVP 31\r\n", strings.Repeat("m=text 0 RTP/AVP 98\r\n", 20))),
	change("missing-line", false, `(?m)^.*\n`, oneOf("")),
	change("repeated-line", false, `(?m)^.*\n`, repeat),
	change("odd-value", false, `(?m)^[abis]=(?:[\w-]+:(?:\S+ )?)?([^\r]*)`, oneOf(oddTexts...)),
	change("odd-number", false, `(?m)^a=.*?[ =:/](\d+)\b`, oneOf(oddNumbers...)),
	change("floor-parameter", false, `a=fmtp:MCPTT ([^\r]*)`,
		oneOf("mc_priority=0", "mc_priority=256", "mc_priority=", "mc_priority=-1", "mc_granted",
			"mc_implicit_request;mc_granted;mc_ssrc=4294967296", "mc_no_floor_ctrl", "mc_queueing;mc_queueing=1;;", "mc_floor_ssrc=x")),
	// A port that overflows must wrap to 0, and not to some other socket's.
	change("odd-port", false, `\{(?:speech|control)-port\}`, oneOf("0", "65536", "4294967296", "x")),
	change("odd-address", false, `(?m)^c=([^\r]*)`, oneOf("IN IP4", "IN IP4 999.0.0.1", "IN IP7 {ip}", "IN IP6 :::", "")),
	change("odd-protocol", false, `(?m)^m=\S+ \S+ ([^\r]*)`,
		oneOf("RTP/AVP", "RTP/AVP 0", "RTP/SAVP 128", "udp MCVideo", "TCP/MSRP *", "udp")),
	change("odd-direction", false, `a=ptime:20\r\n()`, oneOf("a=sendonly\r\n", "a=inactive\r\n", "a=recvonly\r\na=sendonly\r\n")),
	change("missing-media", false, `(?m)^m=.*\n(?:[^m].*\n)*`, oneOf("")),
	change("repeated-media", false, `(?m)^m=.*\n(?:[^m].*\n)*`, repeat),
	{"bare-line-feeds", false, func(_ *Dice, b []byte) ([]byte, string) { return bytes.ReplaceAll(b, []byte("\r"), nil), "" }},
}, textFlaws[:2]...)

// leaf is an element with only text in it, or in its one child.
const leaf = `<[\w:-]+(?: [^<>]*)?/>|<[\w:-]+(?: type="Normal")><\w+>[^<]*</\w+></[\w:-]+>|<[\w:-]+>[^<]*</[\w:-]+>`

var xmlFlaws = append([]flaw{
	change("comment", true, `>()<`, oneOf("<!-- fuzz -->", "<?fuzz?>", "\r\n\t ")),
	change("cdata", true, `>([^<>\s]+)</`, func(_ *Dice, text string) string { return "<![CDATA[" + text + "]]>" }),
	change("byte-order-mark", true, `^`, oneOf("\ufeff")),
	change("missing-element", false, leaf, oneOf("")),
	change("repeated-element", false, leaf, repeat),
	change("unknown-element", false, `>()</`, oneOf(`<x:fuzz xmlns:x="urn:fuzz">1</x:fuzz>`, "<fuzz/>", "<undeclared:fuzz/>")),
	change("odd-text", false, `>([^<>\s]+)</`, oneOf(slices.Concat(oddTexts, oddNumbers,
		[]string{"&#0;", "&nothing;", "&#13;&#10;X-Fuzz: 1", "&lt;/a&gt;"})...)),
	change("other-identity", false, `\{(?:user|peer|group)\}`, oneOf("{user}", "{peer}", "{group}", "{server}", "sip:nobody@fuzz.invalid")),
	change("odd-attribute", false, ` [\w:]+="([^"]*)"`, oneOf(append(oddTexts[:len(oddTexts):len(oddTexts)], "Encrypted", "UTF-16")...)),
	change("deep-nesting", false, `>()</`, func(d *Dice, _ string) string {
		depth := pick(d, 100, 5000)
		return strings.Repeat("<a>", depth) + strings.Repeat("</a>", depth)
	}),
	change("entities", false, `\?>()`, oneOf(`<!DOCTYPE a [<!ENTITY a "&b;&b;"><!ENTITY b "&a;&a;">]>`)),
	change("unclosed-element", false, `</[\w:-]+>`, oneOf("", "</fuzz>")),
}, textFlaws...)

func flawXML(d *Dice, m Message) Message {
	if d.roll(8) < 7 {
		return flawPart(d, m, isXML, xmlFlaws)
	}
	m.Focus = slices.IndexFunc(m.Parts, isXML)
	m.damage(pick(d, Tampered, Unprotected))
	return m
}

// transactionHeaders tie a response to its request (RFC 3261 8.2.6.2).
var transactionHeaders = regexp.MustCompile(`^.*\n|(?m)^(Via|From|To|Call-ID|CSeq|Max-Forwards):.*\n`)

const (
	headerLine  = `(?m)^[\w-]+:.*\n`
	headerValue = `(?m)^[\w-]+: ([^\r]*)`
)

var compactNames = strings.NewReplacer("\nVia:", "\nv:", "\nFrom:", "\nf:", "\nTo:", "\nt:", "\nCall-ID:", "\ni:", "\nContact:",
	"\nm:", "\nSupported:", "\nk:")

var sipFlaws = append([]flaw{
	change("unknown-header", true, `\n()$`, oneOf("X-Fuzz: 1\r\n", "X-Fuzz:\r\n", "X-Fuzz: "+strings.Repeat("v", 900)+"\r\n")),
	change("folded-header", true, `(?m)^[\w-]+:( )`, oneOf("\r\n ", "\t", "", "  ")),
	change("header-case", true, `(?m)^[\w-]+:`, func(d *Dice,
		name string) string {
		return pick(d, strings.ToLower(name), strings.ToUpper(name))
	}),
	{"compact-headers", true, func(_ *Dice, b []byte) ([]byte, string) { return []byte(compactNames.Replace(string(b))), "" }},
	change("missing-header", false, headerLine, oneOf("")),
	change("repeated-header", false, headerLine, repeat),
	change("odd-value", false, headerValue, oneOf(append(oddTexts[:len(oddTexts):len(oddTexts)], "*", "<", "<>")...)),
	change("odd-number", false, `(?m)^[\w-]+: (\d+|\{cseq\})`, oneOf(oddNumbers...)),
	change("odd-parameter", false, `(?m)^[\w-]+: [^\r]*()`,
		oneOf(";", ";=", `;a="`, ";tag=", ";expires=-1", ";refresher=nobody", strings.Repeat(";a=b", 300))),
	change("more-headers", false, `\n()$`, oneOf(
		"Require: fuzz\r\n", "Require: 100rel\r\n", "Resource-Priority: mcpttp.99\r\n", "Resource-Priority: .\r\n", "Min-SE: 4294967296\r\n",
		"Replaces: {call-id};to-tag=;from-tag=\r\n", "RAck: 1\r\n", "Expires: 0\r\n", "SIP-If-Match: fuzz\r\n", "Priv-Answer-Mode: ;require\r\n",
		"Content-Encoding: gzip\r\n", "Event: fuzz\r\n", "Privacy: id\r\n", "No colon\r\n", strings.Repeat("X-Fuzz: 1\r\n", 600))),
	change("odd-method", false, `^[A-Z]+ `, oneOf("FUZZ ", "invite ", "ACK ", " ")),
	change("odd-version", false, `SIP/2\.0`, oneOf("SIP/3.0", "SIP/", "HTTP/1.1")),
}, textFlaws...)

func flawSIP(d *Dice, m Message) Message {
	switch n := d.roll(10); {
	case n == 9:
		m.damage(pick(d, Repeated, LongLength, ShortLength, NoBoundary, Unclosed))
	case n == 8 && len(m.Parts) > 0:
		i := d.roll(len(m.Parts))
		part := m.Parts[i]
		m.Valid = false
		if d.roll(2) == 0 {
			m.Flaw, m.Parts = "missing-part "+part.Type, slices.Delete(m.Parts, i, i+1)
		} else {
			m.Flaw, m.Parts = "repeated-part "+part.Type, append(m.Parts, part)
		}
	default:
		before := transactionHeaders.FindAllString(m.Head, -1)
		m.Head = string(m.spoil(d, []byte(m.Head), sipFlaws))
		intact := slices.Equal(before, transactionHeaders.FindAllString(m.Head, -1)) && wellFormedHead.MatchString(m.Head)
		m.Garbled = !m.Valid && (!intact || len(m.Head) > maxUsualHead)
	}
	return m
}

// maxUsualHead is a size past which a receiver may drop a message unread.
const maxUsualHead = 4000

// wellFormedHead has lines that any receiver can split.
var wellFormedHead = regexp.MustCompile(`^[ -~]+\r\n([\w-]+:[ -~]*\r\n)+$`)
