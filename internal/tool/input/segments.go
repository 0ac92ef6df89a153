package input

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// This file reads the tools that print each TCP segment apart, even in the middle of a message.

// fromFollow drops the count that tshark's "follow" puts before each segment, even inside a message.
func fromFollow(lines []line) (out []line) {
	if !slices.ContainsFunc(lines[:min(len(lines), 8)], func(l line) bool { return strings.HasPrefix(l.text, "Follow: ") }) {
		return lines
	}
	var open line // a line that the next segment goes on with
	for i := 0; i < len(lines); i++ {
		size, err := strconv.Atoi(strings.TrimSpace(lines[i].text))
		if err != nil {
			out, open = append(appendText(out, open.number, open.text), lines[i]), line{}
			continue
		}
		for size >= 0 && i+1 < len(lines) {
			i++
			l := lines[i]
			size -= len(l.text)
			if size < 0 { // tshark's own line end
				l.text = strings.TrimSuffix(l.text, "\n")
			}
			l.text, open = open.text+l.text, (line{})
			if size < 0 && len(l.text) <= maxJoinedLine {
				open = l
			} else {
				out = append(out, l)
			}
		}
	}
	return appendText(out, open.number, open.text)
}

// maxJoinedLine keeps joining linear. A longer line is left in pieces.
const maxJoinedLine = 64 << 10

var (
	ngrepTitle   = regexp.MustCompile(`^#*([UT]) (?:\S+ \S+ |\+\S+ )?(\S+:\d+ -> \S+:\d+)`)
	ngrepSingle  = regexp.MustCompile(`^(.*? -> \S+(?: \[[A-Z]*\])?(?: #\d+)?)(?:$| (.*))`) // -W single has the payload behind the title
	tcpdumpTitle = regexp.MustCompile(`^\d[^>]{7,80} IP6? (\S+ > \S+): (Flags \[|tcp \d)?`)
	// ngrep prints a dot for each control character. A bare line feed is known only between XML tags.
	fromDots = strings.NewReplacer("...", ".\r\n", ">.<", ">\n<", "..", "\r\n")
)

// A run is what one flow carried from the start of a message to the start of another.
type run struct {
	before  []line // the tool's own
	number  int
	payload strings.Builder
	dot     bool // it ends in one, which is a carriage return unless the line goes on in another segment
	headers int  // how many characters tcpdump -A prints for those of IP and TCP
}

// segmentTitle returns the flow of the packet that a line of ngrep or tcpdump announces, or "".
func segmentTitle(l line) (flow string, isTCP, isNgrep bool) {
	if !strings.Contains(l.text, "> ") {
		return "", false, false
	}
	if m := ngrepTitle.FindStringSubmatch(l.text); m != nil {
		return m[2], m[1] == "T", true
	}
	if m := tcpdumpTitle.FindStringSubmatch(l.text); m != nil {
		return m[1], m[2] != "", false
	}
	return "", false, false
}

func isSegmentTitle(l line) bool {
	flow, _, _ := segmentTitle(l)
	return flow != ""
}

// fromSegments joins the segments of each flow in the output of ngrep or tcpdump -A.
func fromSegments(lines []line) (out []line) {
	start := slices.IndexFunc(lines, isSegmentTitle)
	if start < 0 {
		return lines
	}
	runs, open := []*run{{before: lines[:start:start]}}, map[string]*run{}
	for lines = lines[start:]; len(lines) > 0; {
		end := 1 + slices.IndexFunc(lines[1:], isSegmentTitle)
		if end == 0 {
			end = len(lines)
		}
		title, block := lines[0], lines[1:end]
		flow, isTCP, isNgrep := segmentTitle(title)
		lines, title.title = lines[end:], true
		payload, dot, rest := strings.TrimSuffix(join(block), "\n"), false, []line(nil)
		if isNgrep {
			if m := ngrepSingle.FindStringSubmatch(title.bare()); m != nil && m[2] != "" && !slices.ContainsFunc(block, isNgrepPayload) {
				title.text, block = m[1]+"\n", append([]line{{number: title.number, text: "  " + title.text[len(m[0])-len(m[2]):]}}, block...)
			}
			payload, dot, rest = ngrepPayload(block)
		}
		r := &run{before: []line{title}, number: title.number + 1, dot: dot, headers: messageOffset(payload)}
		if earlier := open[flow]; isTCP && earlier != nil && (r.headers < 0 || r.headers > earlier.headers) {
			if earlier.dot && !strings.HasPrefix(payload, "\n") {
				earlier.payload.WriteByte('.')
			}
			earlier.payload.WriteString(payload[min(earlier.headers, len(payload)):])
			earlier.dot, r.dot = dot, false
		} else if r.payload.WriteString(payload); r.headers >= 0 {
			open[flow] = r
		}
		runs = append(runs, r, &run{before: rest})
	}
	for _, r := range runs {
		out = append(out, r.before...)
		if r.dot {
			r.payload.WriteString("\r\n")
		}
		for text := range strings.Lines(r.payload.String()) {
			out, r.number = append(out, line{number: r.number, text: text}), r.number+1
		}
	}
	return out
}

// messageOffset returns where a message starts, if that is no further in than packet headers reach; or -1.
func messageOffset(payload string) int {
	const longestHeaders = 120
	offset := 0
	for text := range strings.Lines(payload) {
		if at := (line{text: text}).startLine(); at >= 0 && offset+at <= longestHeaders {
			return offset + at
		}
		offset += len(text)
		if offset > longestHeaders {
			break
		}
	}
	return -1
}

// ngrepPayload reads ngrep's wrapped lines, and those of its -W byline.
func ngrepPayload(block []line) (payload string, dot bool, rest []line) {
	end := len(block)
	for end > 0 && !isNgrepPayload(block[end-1]) {
		end--
	}
	ended := end+1 < len(block) && block[end].blank() // the payload's own last line end
	block, rest = block[:end], slices.DeleteFunc(slices.Clone(block[end:]), func(l line) bool { return !ngrepEnd.MatchString(l.text) })
	var text strings.Builder
	if !slices.ContainsFunc(block, func(l line) bool { return !strings.HasPrefix(l.text, "  ") }) {
		for _, l := range block {
			text.WriteString(strings.TrimRight(l.text[2:], "\r\n"))
		}
		return fromDots.Replace(strings.ReplaceAll(strings.TrimRight(text.String(), " "), "....", "\r\n\r\n")), false, rest
	}
	for i, l := range block {
		stem, dotted := strings.CutSuffix(strings.TrimRight(l.text, "\r\n"), ".")
		switch last := i == len(block)-1; {
		case last && !ended:
			text.WriteString(stem)
			dot = dotted
		case dotted:
			text.WriteString(stem + "\r\n")
		default:
			text.WriteString(stem + "\n")
		}
	}
	return text.String(), dot, rest
}

var ngrepEnd = regexp.MustCompile(`^(#*exit|\d+ received, \d+ \w+)\s*$`)

func isNgrepPayload(l line) bool {
	return strings.Trim(l.text, "#\r\n") != "" && !ngrepEnd.MatchString(l.text)
}
