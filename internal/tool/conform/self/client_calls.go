package self

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/internal/tool/conform/line"
	"github.com/go-mcptt/mcptt/media"
)

// The protocol's words for the values of these types.
var (
	kinds = map[call.Kind]string{
		call.Prearranged: "prearranged", call.Chat: "chat", call.Private: "private", call.FirstToAnswer: "first-to-answer",
		call.ListenRemote: "listen-remote", call.ListenLocal: "listen-local",
	}
	commencements = map[call.Commencement]string{call.Automatic: "automatic", call.Manual: "manual", call.Forced: "forced"}
	priorities    = map[emergency.Level]string{emergency.Normal: "normal", emergency.ImminentPeril: "imminent-peril",
		emergency.Emergency: "emergency"}
)

// choose finds what the word in a request's value stands for.
func choose[T comparable](to *T, words map[T]string, v line.Values, name string) error {
	for value, word := range words {
		if word == v[name] {
			*to = value
			return nil
		}
	}
	return fmt.Errorf("%w: %s=%s", errors.ErrUnsupported, name, v[name])
}

// nameOf returns a call's name. When it first meets a call, it starts to listen to its speech.
func (u *user) nameOf(k *client.Call) string {
	u.mu.Lock()
	defer u.mu.Unlock()
	if !slices.Contains(u.calls, k) {
		u.calls = append(u.calls, k)
		u.running.Go(func() { u.hear(k) })
	}
	return strconv.Itoa(slices.Index(u.calls, k) + 1)
}

func (u *user) hear(k *client.Call) {
	for {
		select {
		case <-u.stop:
			return
		case audio, open := <-k.Audio():
			if !open {
				return
			}
			var frames []string
			for _, frame := range audio.Frames {
				frames = append(frames, hex.EncodeToString(frame.Data))
			}
			u.Tell(line.Speech, line.With("call", u.nameOf(k), "talker", audio.Talker, "frame", line.List(frames)))
		}
	}
}

func (u *user) lastCall() (*client.Call, error) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if len(u.calls) == 0 {
		return nil, errors.New("there is no call")
	}
	return u.calls[len(u.calls)-1], nil
}

func (u *user) inCall(f func(context.Context, *client.Call, line.Values) error) line.Handler {
	return func(ctx context.Context, v line.Values) (line.Values, error) {
		k, err := u.lastCall()
		if err != nil {
			return nil, err
		}
		return nil, f(ctx, k, v)
	}
}

func (u *user) inSession(f func(context.Context, *client.Session, line.Values) error) line.Handler {
	return func(ctx context.Context, v line.Values) (line.Values, error) {
		s := u.liveSession()
		if s == nil {
			return nil, errors.New("there is no pre-established session")
		}
		return nil, f(ctx, s, v)
	}
}

func (u *user) liveSession() *client.Session {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.session != nil {
		select {
		case <-u.session.Done():
			u.session = nil
		default:
		}
	}
	return u.session
}

func (u *user) addCallRequests(h map[line.Word]line.Handler) {
	for word, press := range map[line.Word]func(*client.Call) error{
		line.Accept.Word: (*client.Call).Accept, line.Decline.Word: (*client.Call).Decline, line.Press.Word: (*client.Call).PressTalk,
		line.Release.Word: (*client.Call).ReleaseTalk, line.AskPosition.Word: (*client.Call).AskQueuePosition,
	} {
		h[word] = u.inCall(func(_ context.Context, k *client.Call, _ line.Values) error { return press(k) })
	}
	h[line.Call.Word], h[line.Speak.Word] = u.withClient(u.call), u.speak
	h[line.HangUp.Word] = u.inCall(func(ctx context.Context, k *client.Call, _ line.Values) error { return k.Hangup(ctx) })
	h[line.Downgrade.Word] = u.inCall(func(ctx context.Context, k *client.Call, _ line.Values) error {
		return k.Downgrade(ctx, call.Downgrade{})
	})
	h[line.Upgrade.Word] = u.inCall(func(ctx context.Context, k *client.Call, v line.Values) error {
		upgrade := call.Upgrade{Talk: true}
		if err := choose(&upgrade.Priority, priorities, v, "priority"); err != nil {
			return err
		}
		return k.Upgrade(ctx, upgrade)
	})
	h[line.PreEstablish.Word] = u.action(func(ctx context.Context, c *client.Client, _ line.Values) error {
		s, err := c.PreEstablish(ctx, call.SessionOptions{})
		u.mu.Lock()
		defer u.mu.Unlock()
		u.session = s
		return err
	})
	h[line.ModifySession.Word] = u.inSession(func(ctx context.Context, s *client.Session, v line.Values) error {
		return s.Modify(ctx, call.SessionOptions{Talk: true, UseUpdate: v["method"] == "UPDATE"})
	})
	h[line.ReleaseSession.Word] = u.inSession(func(ctx context.Context, s *client.Session, _ line.Values) error { return s.Release(ctx) })
}

func (u *user) call(ctx context.Context, c *client.Client, v line.Values) (line.Values, error) {
	o := call.Options{
		Group: v["group"], Users: v.List("users"), Alias: v["alias"],
		Broadcast: v.Flag("broadcast"), Talk: v.Flag("talk"), NoFloorControl: v["floor-control"] == "no",
	}
	err := errors.Join(choose(&o.Kind, kinds, v, "kind"), choose(&o.Priority, priorities, v, "priority"),
		choose(&o.Commencement, commencements, v, "commencement"))
	if err != nil {
		return nil, err
	}
	k, err := c.Call(ctx, o)
	if refusal, ok := errors.AsType[*callsetup.Refusal](err); ok {
		return line.With("status", fmt.Sprint(refusal.Status), "warning", fmt.Sprint(int(refusal.Warning.Code))), err
	} else if err != nil {
		return line.With("barred", line.Flag(errors.Is(err, call.ErrBarred))), err
	}
	return line.With("call", u.nameOf(k)), nil
}

func (u *user) speak(_ context.Context, v line.Values) (line.Values, error) {
	k, err := u.lastCall()
	if err != nil {
		return nil, err
	}
	data, err := hex.DecodeString(v["frame"])
	if err == nil {
		err = k.SendAMRWB(media.Frame{Type: media.Mode6600, Data: data})
	}
	if err != nil {
		return nil, err
	}
	return line.With("frame", v["frame"]), nil
}

func describe(info call.Info) line.Values {
	return line.With("kind", kinds[info.Kind], "group", info.Group, "peer", info.Peer, "priority", priorities[info.Priority],
		"broadcast", line.Flag(info.Broadcast), "floor-control", line.Flag(info.FloorControl), "covert", line.Flag(info.Covert),
		"encrypted", line.Flag(info.Encrypted), "session", info.Session)
}
