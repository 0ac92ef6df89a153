package driver

import (
	"context"
	"fmt"
	"io"
	"net/http"

	"github.com/go-mcptt/mcptt/callsetup/documents"
)

// maxDocument bounds a fetched document. The largest groups need a few megabytes.
const maxDocument = 32 << 20

// Fetch does the HTTP GET that the documents machine asks for, with the user's access token, and returns
// the event to hand in. It waits for the network, so call it on a goroutine of its own.
func Fetch(ctx context.Context, client *http.Client, token string, f *documents.Fetch) documents.Event {
	res, err := get(ctx, client, token, f)
	if err != nil {
		return documents.Fetched{Fetch: f, Err: err}
	}
	return f.Take(res)
}

func get(ctx context.Context, client *http.Client, token string, f *documents.Fetch) (documents.Response, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, f.URL, nil)
	if err != nil {
		return documents.Response{}, err
	}
	req.Header.Set("Authorization", "Bearer "+token)
	req.Header.Set("Accept", f.Accept)
	if f.IfNoneMatch != "" {
		req.Header.Set("If-None-Match", f.IfNoneMatch)
	}
	res, err := client.Do(req)
	if err != nil {
		return documents.Response{}, err
	}
	defer res.Body.Close()
	body, err := io.ReadAll(io.LimitReader(res.Body, maxDocument+1))
	if err == nil && len(body) > maxDocument {
		err = fmt.Errorf("driver: the document is larger than %d bytes", maxDocument)
	}
	return documents.Response{
		Status: res.StatusCode, ContentType: res.Header.Get("Content-Type"), ETag: res.Header.Get("ETag"), Body: body,
	}, err
}
