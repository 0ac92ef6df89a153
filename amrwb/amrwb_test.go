package amrwb_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/amrwb"
	"github.com/go-mcptt/mcptt/media"
)

// CI runs this with the libraries, and without them by the tag noamrwb.
func TestTheCodecWorksOrSaysWhatToInstall(t *testing.T) {
	_, encoder := amrwb.NewEncoder()
	mixed := amrwb.NewMixer().Mix(make([]int16, media.FrameSamples), []media.Slot{{Frame: media.Frame{Type: media.NoData}}})
	all, available := errors.Join(encoder, mixed), amrwb.Available()
	if (all == nil) != (available == nil) {
		t.Fatalf("Available says %v, but using it gives %v", available, all)
	}
	if all != nil && (!errors.Is(all, amrwb.ErrUnavailable) || !strings.Contains(all.Error(), "libvo-amrwbenc0 and libopencore-amrwb0")) {
		t.Errorf("got %v", all)
	}
}

func TestZeroValuesGiveErrors(t *testing.T) {
	_, encoding := new(amrwb.Encoder).Encode(make([]int16, media.FrameSamples), media.Mode12650)
	_, decoding := new(amrwb.Decoder).Decode(nil, media.Frame{Type: media.NoData})
	if encoding == nil || decoding == nil {
		t.Errorf("got %v and %v", encoding, decoding)
	}
}
