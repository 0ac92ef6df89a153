//go:build interop

package floor_test

import (
	"bytes"
	"errors"
	"net/netip"
	"os/exec"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	. "github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/testing/reference"
	"github.com/go-mcptt/mcptt/internal/tool/capture"
)

func ackOf(ssrc uint32, source Source, t Type) *Ack {
	return &Ack{SSRC: ssrc, Source: &source, MessageType: &t}
}

func privateLayout(opcode uint8, rest ...Field) *Request {
	return &Request{Unknown: append([]Field{{opcode, []byte{}}}, rest...)}
}

const mcop, mcxClient, mcxServer = 0x11223344, 0xd741f472, 0xbcb7d9c1

// What each row of EXPECTED.tsv says, as a message or an error.
var (
	otherStacks = map[string]Message{
		"cims-doc-request":       &Request{SSRC: 1001, Priority: new(uint8(5)), UserID: "+15555500001"},
		"cims-nonstandard-grant": privateLayout(2, Field{0, []byte{}}),
		"cims-nonstandard-idle":  privateLayout(5, Field{0, []byte{}}),
		"cims-nonstandard-taken": privateLayout(6, Field{0, []byte{}}),

		"ella-ack":            ackOf(1, SourceParticipant, TypeGranted),
		"ella-deny":           &Deny{SSRC: 2, Cause: new(DenyCause(1)), Phrase: "busy"},
		"ella-granted-ackreq": &Granted{SSRC: 2, AckRequired: true, Priority: new(uint8(5)), Duration: new(30 * time.Second), AudioSSRC: new(uint32(0x01020304))},
		"ella-idle-unknown-fields": &Idle{Indicator: normal, Unknown: []Field{
			{30, []byte{0xaa}}, {200, []byte{1, 2, 3}}, {0, []byte{9, 0}}, {8, []byte{0, 1, 2}}, {13, []byte{0x40, 0}}}},
		"ella-idle":                   &Idle{SSRC: 2, Sequence: new(uint16(65535))},
		"ella-queue-position-info":    &QueuePositionInfo{SSRC: 2, QueueInfo: &QueueInfo{3, 1}},
		"ella-queue-position-request": &QueuePositionRequest{SSRC: 1},
		"ella-release-ackreq":         &Release{SSRC: 1, AckRequired: true},
		"ella-request":                &Request{SSRC: 1, Priority: new(uint8(5)), Indicator: new(IndicatorNormal | IndicatorQueueing)},
		"ella-revoke":                 &Revoke{SSRC: 2, Cause: new(RevokeCause(2))},
		"ella-taken":                  &Taken{SSRC: 2, GrantedParty: "sip:alice@x", MayRequest: new(true), Sequence: new(uint16(7)), AudioSSRC: new(uint32(9))},

		"mcop-ack-granted": ackOf(mcop, SourceParticipant, TypeGranted),
		"mcop-ack-idle":    ackOf(mcop, SourceParticipant, TypeIdle),
		"mcop-ack-taken":   ackOf(mcop, SourceParticipant, TypeTaken),
		"mcop-release":     &Release{SSRC: mcop, Indicator: normal},
		"mcop-request":     &Request{SSRC: mcop, Priority: new(uint8(7)), Indicator: normal},

		"openmcx-ack-granted": ackOf(mcxClient, SourceParticipant, TypeGranted),
		"openmcx-ack-idle":    ackOf(mcxClient, SourceParticipant, TypeIdle),
		"openmcx-ack-release": ackOf(mcxServer, SourceControlling, TypeRelease),
		"openmcx-ack-taken":   ackOf(mcxClient, SourceParticipant, TypeTaken),
		"openmcx-deny-ackreq": &Deny{SSRC: mcxServer, AckRequired: true, Cause: new(DenyCause(1)), Indicator: normal},
		"openmcx-granted-ackreq": &Granted{SSRC: mcxServer, AckRequired: true, Duration: new(30 * time.Second),
			AudioSSRC: new(uint32(0x93a1937f)), Priority: new(uint8(0)), Indicator: normal},
		"openmcx-idle-ackreq":   &Idle{SSRC: mcxServer, AckRequired: true, Sequence: new(uint16(1)), Indicator: normal},
		"openmcx-mcpc-ack-busy": &Acknowledgement{SSRC: 0xaabbccdd, Reason: new(ReasonBusy)},
		"openmcx-mcpc-connect": &Connect{SSRC: 0x01020304, AckRequired: true, Session: aSession, Group: "sip:g@x",
			MediaStreams: &MediaStreams{1, 2}, AnswerState: new(AnswerUnconfirmed)},
		"openmcx-mcpc-unknown-subtype": &UnknownMessage{SSRC: 1, Name: "MCPC", Subtype: 3, Data: []byte{6, 2, 0, 0}},
		"openmcx-release-ackreq":       &Release{SSRC: mcxClient, AckRequired: true, Indicator: normal},
		"openmcx-release":              &Release{SSRC: mcxClient, Indicator: normal},
		"openmcx-request-priority":     &Request{SSRC: mcxClient, Priority: new(uint8(0)), Indicator: normal},
		"openmcx-request":              &Request{SSRC: mcxClient, Indicator: normal},
		"openmcx-revoke":               &Revoke{SSRC: mcxServer, Cause: new(RevokeCause(2)), Indicator: normal},
		"openmcx-taken-ackreq": &Taken{SSRC: mcxServer, AckRequired: true, Sequence: new(uint16(2)), GrantedParty: "sip:alice.mcptt@mcx.test",
			MayRequest: new(true), Location: &Location{}, AudioSSRC: new(uint32(0x93a1937f)), Indicator: normal},

		"vectorcore-deny":                &Deny{SSRC: mcop},
		"vectorcore-granted":             &Granted{SSRC: mcop, Duration: new(45 * time.Second), Indicator: normal},
		"vectorcore-idle":                &Idle{SSRC: mcop},
		"vectorcore-queue-position-info": &QueuePositionInfo{SSRC: mcop},
	}
	refused = map[string]error{
		"cims-nonstandard-release":         ErrTruncated,
		"cims-nonstandard-request":         ErrTruncated,
		"openmcx-mcmc-bearer-announcement": ErrNotFloor,
		"openmcx-mcmc-map":                 ErrNotFloor,
		"openmcx-mcnc-group-dynamic-data":  ErrNotFloor,
	}
)

func TestOtherStacks(t *testing.T) {
	rows := strings.Split(strings.TrimSpace(string(reference.Read(t, "interop/floor/EXPECTED.tsv"))), "\n")[1:]
	if len(rows) != len(otherStacks)+len(refused) {
		t.Errorf("%d rows, %d expectations", len(rows), len(otherStacks)+len(refused))
	}
	for _, row := range rows {
		name, says, _ := strings.Cut(row, ".hex\t")
		got, err := Parse(unhex(t, string(reference.Read(t, "interop/floor", name+".hex"))))
		if !errors.Is(err, refused[name]) {
			t.Errorf("%s (%s): %v", name, says, err)
		}
		if diff := cmp.Diff([]Message{otherStacks[name]}, got); err == nil && diff != "" {
			t.Errorf("%s (%s): %s", name, says, diff)
		}
	}
}

// dissect returns tshark's fields for each message, without their prefixes.
func dissect(t *testing.T, messages []Message) []map[string]string {
	var pcap bytes.Buffer
	w := capture.NewWriter(&pcap)
	for _, m := range messages {
		w.Write(capture.Packet{Time: epoch, From: netip.MustParseAddrPort("192.0.2.1:5000"), To: netip.MustParseAddrPort("192.0.2.2:5000"), Data: encode(t, m)})
	}
	args := []string{"-r", "-", "-d", "udp.port==5000,rtcp", "-T", "fields", "-E", "header=y"}
	fields := strings.Fields("_ws.malformed rtcp.length_check rtcp.padding rtcp.app.subtype rtcp.app.name rtcp.ssrc.identifier")
	for name := range strings.FieldsSeq("fld_id fld_len granted_partys_id rej_phrase queued_user_id participant_type func_alias") {
		fields = append(fields, "rtcp.mcptt."+name)
	}
	for name := range strings.FieldsSeq(`priority user_id duration floor_ind rej_cause rej_cause.floor_revoke
		queue_pos_inf queue_pri_lev perm_to_req_floor queue_size
		msg_seq_num source queueing_cap floor_participant_ref rtcp num_users num_fa loc_type ecgi_eci tac mbms_serv_area mbsfn_area_id lat long msg_type`) {
		fields = append(fields, "rtcp.app_data.mcptt."+name)
	}
	for _, field := range fields {
		args = append(args, "-e", field)
	}
	cmd := exec.Command(reference.Tool(t, "tshark"), args...)
	cmd.Stdin = &pcap
	out, err := cmd.Output()
	lines := strings.Split(strings.TrimSuffix(string(out), "\n"), "\n")[1:]
	if err != nil || len(lines) != len(messages) {
		t.Fatalf("tshark: %v\n%s", err, out)
	}
	var packets []map[string]string
	for _, line := range lines {
		packet := map[string]string{}
		for i, value := range strings.Split(line, "\t") {
			packet[strings.TrimPrefix(strings.TrimPrefix(fields[i], "rtcp.mcptt."), "rtcp.app_data.mcptt.")] = value
		}
		packets = append(packets, packet)
	}
	return packets
}

// TestTshark checks the header of every vector, and the fields of those that
// tshark 4.0 can judge. It does not know MCPC or altitudes, and misreads the List
// of SSRCs, an aligned Track Info and the padding after a two-octet length.
func TestTshark(t *testing.T) {
	var messages []Message
	for _, v := range vectors {
		messages = append(messages, v.message)
	}
	for i, got := range dissect(t, messages) {
		v, wire := vectors[i], unhex(t, vectors[i].wire)
		want := "rtcp.padding=0 rtcp.app.subtype=" + strconv.Itoa(int(wire[0]&0x1f)) + " rtcp.app.name=" + string(wire[8:12]) +
			" rtcp.ssrc.identifier=0x" + strings.Fields(v.wire)[1]
		if v.tshark != "" || wire[11] == 'C' {
			want += " _ws.malformed= rtcp.length_check=1 " + v.tshark
		}
		for pair := range strings.FieldsSeq(want) {
			if field, value, _ := strings.Cut(pair, "="); got[field] != value {
				t.Errorf("%s: tshark reads %s=%s, want %s", v.name, field, got[field], value)
			}
		}
	}
}

// TestStateTablesAreComplete counts stateTables against the reference's own.
func TestStateTablesAreComplete(t *testing.T) {
	var want, got []int
	for table := range strings.SplitSeq(string(reference.Read(t, "reference/media-plane.md")), "\n\n") {
		for _, heading := range []string{"| Side, state |", "| State | Event |", "| Step | Rule |", "| Event | Action |"} {
			if strings.HasPrefix(table, heading) {
				want = append(want, strings.Count(table, "\n")-1)
			}
		}
	}
	const lacking = 3 // the last tables: of merged calls, the non-controlling function and off-network
	for _, table := range stateTables[:len(stateTables)-lacking] {
		got = append(got, len(strings.Fields(table.rows)))
	}
	if !cmp.Equal(want, got) {
		t.Errorf("rows in each table: %v, want %v", got, want)
	}
}
