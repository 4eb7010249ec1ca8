package peers;

import com.netflix.zuul.ZuulFilter;
import com.netflix.zuul.context.RequestContext;
import org.springframework.stereotype.Component;

@Component
public class TenantFilter extends ZuulFilter {
  @Override public String filterType() { return "pre"; }
  @Override public int filterOrder() { return 10; }

  @Override public boolean shouldFilter() {
    return "reports".equals(RequestContext.getCurrentContext().get("proxy"));
  }

  @Override public Object run() {
    RequestContext context = RequestContext.getCurrentContext();
    String tenant = context.getRequest().getHeader("X-Tenant");
    if (tenant == null) {
      context.setSendZuulResponse(false);
      context.setResponseStatusCode(401);
      context.setResponseBody("Name a tenant");
      return null;
    }
    context.addZuulRequestHeader("X-Schema", "tenant_" + tenant.toLowerCase());
    return null;
  }
}
