package media_test

import (
	"fmt"
	"log"
	"time"

	"github.com/go-mcptt/mcptt/media"
)

// A frame of speech on its way from a talker to a listener.
func Example() {
	key := media.MasterKey{Key: [16]byte{1}, Salt: [12]byte{2}, MKI: []byte{0x1a, 0x0b, 0x0c, 0x0d}} // from package mikey
	var talker, listener media.SRTP
	check(talker.SetSendKey(key))
	check(listener.AddReceiveKey(key))

	speech := media.AMRWB{Frames: []media.Frame{{Type: media.Mode12650, Data: make([]byte, media.Mode12650.Size())}}}
	payload, err := speech.MarshalBinary()
	check(err)
	packetizer := media.Packetizer{PayloadType: 96, SSRC: 0x5eed}
	datagram, err := talker.ProtectRTP(nil, packetizer.AppendPacket(nil, time.Now(), payload, speech.Duration()))
	check(err)

	plain, err := listener.UnprotectRTP(nil, datagram)
	check(err)
	packet, err := media.ParsePacket(plain)
	check(err)
	heard, err := media.ParseAMRWB(packet.Payload, media.BandwidthEfficient)
	check(err)
	fmt.Println(heard.Duration(), "at", heard.Frames[0].Type)

	_, err = listener.UnprotectRTP(nil, datagram)
	fmt.Println(err)
	// Output:
	// 20ms at 12.65 kbit/s
	// media: packet index was used before or is too old
}

func ExampleParseAWB() {
	frames, err := media.ParseAWB([]byte("#!AMR-WB\n\x4c\x01\x23\x45\x67\x89\x7c"))
	if err != nil {
		log.Fatal(err)
	}
	for _, f := range frames {
		fmt.Println(f.Type)
	}
	// Output:
	// comfort noise
	// no data
}
